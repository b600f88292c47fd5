import { tagOf } from './values.js';

/** What an MCP server or a command is given. */
type Given = { url: string; headers?: Record<string, string> } | { env?: Record<string, string> };

const CREDENTIAL = /(auth|authorization|cookie|credentials?|key|password|secret|token)$/i;

/** Anything shorter would match ordinary text. */
const MIN_SECRET_LENGTH = 8;

/**
 * A server or a command may echo what it was given. This removes the values of its headers, URL query and environment.
 *
 * @param extent A result loses only those named like credentials and the passwords of URLs, since it may well hold a path or a host.
 */
export function withoutSecrets<Value>(value: Value, address: Given, extent: 'all' | 'credentials'): Value {
  const given =
    'url' in address
      ? [...Object.entries(address.headers ?? {}), ...new URL(address.url).searchParams]
      : Object.entries(address.env ?? {});
  const secrets = given
    .filter(([name]) => extent === 'all' || CREDENTIAL.test(name))
    .flatMap(([, text]) => [text, ...text.split(/[\s;]+/)])
    .concat(given.flatMap(([, text]) => /^[\w+]+:\/\/[^:/@]*:([^@]+)@/.exec(text)?.[1] ?? []))
    .filter((secret) => secret.length >= MIN_SECRET_LENGTH);

  function clean(item: unknown): unknown {
    if (typeof item === 'string')
      return secrets.reduce((text, secret) => text.replaceAll(secret, '[redacted]'), item);
    if (Array.isArray(item)) return item.map(clean);
    if (tagOf(item) !== 'Object') return item;
    return Object.fromEntries(Object.entries(item as object).map(([key, each]) => [key, clean(each)]));
  }
  return secrets.length === 0 ? value : (clean(value) as Value);
}
