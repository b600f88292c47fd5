import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { ConfigurationError } from '../protocol/errors/index.js';
import { messageOf } from '../protocol/stored/error-record.js';
import * as check from '../protocol/util/checks.js';
import type { Duration } from '../protocol/util/duration.js';

export interface RedisStreamBusOptions {
  /**
   * Such as `redis://localhost:6379`, or `rediss://` for TLS. It names a server, any node of a Cluster,
   * or a Sentinel. Its query can stand in for the options below, and an option wins over the query.
   */
  url: string;
  /** @default 'perdure' */
  keyPrefix?: string;
  /** How long an answer's previews are kept after its last token. @default '10m' */
  expiry?: Duration;
  /** More Sentinels, or more nodes of the Cluster, as `host:port`, in case the URL's host is down. `?node=` */
  nodes?: string[];
  /**
   * Makes the URL's host a Sentinel, which is asked for the primary of this `name`. The URL's credentials
   * are the primary's, and these are the Sentinels' own. `?sentinel=`, `sentinelUsername`, `sentinelPassword`
   */
  sentinel?: { name: string; username?: string; password?: string };
  /** Turns TLS on. Certificates and the key are PEM. `?caFile=`, `certFile`, `keyFile`, `servername` */
  tls?: {
    ca?: string | Uint8Array;
    cert?: string | Uint8Array;
    key?: string | Uint8Array;
    servername?: string;
  };
}

export interface RedisAddress {
  host: string;
  port: number;
}

/** Where Redis is, and how to be let in. */
export interface RedisTarget {
  /** The URL's host and port, which are safe to log. */
  label: string;
  /** The URL's own comes first. */
  addresses: [RedisAddress, ...RedisAddress[]];
  sentinel?: RedisStreamBusOptions['sentinel'];
  tls?: { ca?: Buffer; cert?: Buffer; key?: Buffer; servername?: string };
  /** The credentials, the database, and the rest of the query, which ioredis takes as options. */
  clientOptions: { username?: string; password?: string; db?: number; family?: number };
}

const REDIS_PORT = 6379;
const SENTINEL_PORT = 26379;

const pem = check.must(
  'PEM, as text or bytes',
  (value) => typeof value === 'string' || ArrayBuffer.isView(value),
);
const optionChecks = {
  nodes: check.listOf(check.text),
  sentinel: check.shape({ name: check.name, username: check.text, password: check.text }, ['name']),
  tls: check.shape({ ca: pem, cert: pem, key: pem, servername: check.name }),
};

/** Throws `ConfigurationError`, which never quotes the URL. */
export function redisTargetOf(options: RedisStreamBusOptions): RedisTarget {
  const url = parse(options.url);
  const {
    node,
    sentinel: name,
    sentinelUsername,
    sentinelPassword,
    ...query
  } = Object.fromEntries(url.searchParams);
  const { caFile, certFile, keyFile, servername, db, family, ...passed } = query;
  const {
    nodes = url.searchParams.getAll('node'),
    sentinel = name === undefined
      ? undefined
      : { name, username: sentinelUsername, password: sentinelPassword },
  } = options;
  check.assertOptions('RedisStreamBus', optionChecks, { nodes, sentinel, tls: options.tls });

  const tls = {
    ca: bytesOf(options.tls?.ca, 'caFile', caFile),
    cert: bytesOf(options.tls?.cert, 'certFile', certFile),
    key: bytesOf(options.tls?.key, 'keyFile', keyFile),
    servername: options.tls?.servername ?? servername,
  };
  const hasTls = url.protocol === 'rediss:' || options.tls || passed.tls || Object.values(tls).some(Boolean);
  if (hasTls) assertUsable(tls);
  const defaultPort = sentinel ? SENTINEL_PORT : REDIS_PORT;
  return {
    label: url.host,
    addresses: [
      addressOf(url, Number(passed.port) || defaultPort, passed.host),
      ...nodes.map((each) => addressOf(parseNode(each), defaultPort)),
    ],
    sentinel,
    tls: hasTls ? tls : undefined,
    clientOptions: {
      ...passed,
      ...credentialsOf(url),
      db: Number.parseInt(url.pathname.slice(1) || db || '0'),
      ...(family && { family: Number(family) }),
    },
  };
}

function parse(text: string): URL {
  const url = /^rediss?:\/\//.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  // With a bare /, ? or # in a password, the start of the password would be taken for the host, and logged.
  if (url && ![url.pathname, url.hash, ...url.searchParams.keys()].join().includes('@')) return url;
  throw invalidUrl();
}

function invalidUrl(): ConfigurationError {
  return new ConfigurationError(
    'The Redis URL is not valid. Give one such as redis://localhost:6379, ' +
      'and pass its password through encodeURIComponent().',
  );
}

function credentialsOf({ username, password }: URL): RedisTarget['clientOptions'] {
  if (!username && !password) return {};
  try {
    return { username: decodeURIComponent(username), password: decodeURIComponent(password) };
  } catch {
    throw invalidUrl();
  }
}

function parseNode(text: string): URL {
  if (/^[^\s/@?#]+$/.test(text) && URL.canParse(`redis://${text}`)) return new URL(`redis://${text}`);
  throw new ConfigurationError('A Redis node is not valid. Give each as host:port, such as redis-2:6379.');
}

function addressOf({ hostname, port }: URL, defaultPort: number, defaultHost = 'localhost'): RedisAddress {
  return { host: hostname.replace(/^\[|\]$/g, '') || defaultHost, port: Number(port) || defaultPort };
}

function bytesOf(
  given: string | Uint8Array | undefined,
  parameter: string,
  path?: string,
): Buffer | undefined {
  if (given !== undefined) return Buffer.from(given);
  try {
    return path === undefined ? undefined : readFileSync(path);
  } catch (cause) {
    throw new ConfigurationError(
      `The ${parameter} of the Redis URL cannot be read (${messageOf(cause)}). Give the path of a PEM file.`,
      { cause },
    );
  }
}

function assertUsable(tls: NonNullable<RedisTarget['tls']>): void {
  try {
    // Node ignores a CA that it cannot read.
    if (tls.ca && !tls.ca.includes('CERTIFICATE-----')) throw new Error('the CA holds no certificate');
    if (!tls.cert !== !tls.key) throw new Error('a certificate and its key go together');
    if (tls.cert) createSecureContext(tls);
  } catch (cause) {
    throw new ConfigurationError(
      `The TLS settings of Redis cannot be used (${messageOf(cause)}). ` +
        'Give PEM itself as tls.ca, cert and key, or its path as caFile, certFile and keyFile in the URL.',
      { cause },
    );
  }
}
