import { errorFrom } from './errors.js';

type Resolvable<Value> = Value | (() => Value | PromiseLike<Value>);

export interface RequestOptions {
  /** Sent as `Authorization: Bearer`. A function is asked before every request, so it can renew the token. */
  accessToken?: Resolvable<string | undefined>;
  headers?: Resolvable<Record<string, string> | Headers>;
  credentials?: Resolvable<RequestCredentials>;
  fetch?: typeof fetch;
}

/** Throws `GatewayError` unless the status is 2xx. What `init` sets wins over the options. */
export async function request(
  url: string,
  options: RequestOptions,
  init: RequestInit = {},
): Promise<Response> {
  const headers = new Headers(await resolve(options.headers));
  const accessToken = await resolve(options.accessToken);
  if (accessToken) headers.set('authorization', `Bearer ${accessToken}`);
  new Headers(init.headers).forEach((value, name) => headers.set(name, value));
  const credentials = init.credentials ?? (await resolve(options.credentials));
  const send = options.fetch ?? fetch;
  // Chromium makes a cacheable request wait while another for the same URL is open.
  const response = await send(url, { cache: 'no-store', ...init, headers, credentials });
  if (!response.ok) throw await errorFrom(response);
  return response;
}

export function post(body: object = {}): RequestInit {
  return { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

async function resolve<Value>(value: Resolvable<Value>): Promise<Value> {
  return typeof value === 'function' ? (value as () => Value)() : value;
}
