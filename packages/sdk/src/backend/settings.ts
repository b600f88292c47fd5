import type { TLSConfig } from '@temporalio/client';
import { loadClientConnectConfig } from '@temporalio/envconfig';
import { Cipher, type EncryptionOptions } from '../connection/cipher.js';
import { filePayloadStore } from '../connection/file-payload-store.js';
import type { PayloadStore } from '../connection/payload-codec.js';
import { proxyFor } from '../connection/proxy.js';
import { S3PayloadStore } from '../connection/s3-payload-store.js';
import { ConfigurationError } from '../protocol/errors/index.js';
import { messageOf } from '../protocol/stored/error-record.js';
import * as check from '../protocol/util/checks.js';
import type { Logger } from '../protocol/util/logger.js';
import { fieldsOf } from '../protocol/util/values.js';
import { RedisStreamBus } from '../stream/redis-stream-bus.js';
import type { StreamBus } from '../stream/stream-bus.js';

/** Workers and clients take the same settings. An option wins over the environment. */
export interface Settings {
  /** `TEMPORAL_ADDRESS`, or a profile's. @default 'localhost:7233' */
  address?: string;
  /** `TEMPORAL_NAMESPACE`. @default 'default' */
  namespace?: string;
  /** `TEMPORAL_API_KEY`. It turns TLS on. A function is asked again and again, so that the key can be rotated. */
  apiKey?: string | (() => string);
  /** `TEMPORAL_TLS` and its like. */
  tls?: TLSConfig | boolean;
  /** `TEMPORAL_TASK_QUEUE`. @default 'perdure' */
  taskQueue?: string;
  /** Carries tokens to viewers. `PERDURE_REDIS_URL` makes it Redis; by default it is Temporal alone. */
  streamBus?: StreamBus;
  /** Keeps large payloads out of history. `PERDURE_PAYLOAD_DIR` makes it a folder, and `PERDURE_PAYLOAD_URL` S3. */
  payloadStore?: PayloadStore;
  /** Encrypts what is written to Temporal, Redis and the store. Text is read as `PERDURE_ENCRYPTION_KEY` is. */
  encryption?: EncryptionOptions | string;
  /** @default console */
  logger?: Logger;
}

export interface ResolvedSettings extends Pick<Settings, 'streamBus' | 'payloadStore'> {
  connection: {
    address: string;
    apiKey?: string | (() => string);
    tls?: TLSConfig | boolean | null;
    metadata?: Record<string, string>;
  };
  proxy?: URL;
  namespace: string;
  taskQueue: string;
  cipher?: Cipher;
  logger: Logger;
}

const having = (expectation: string, ...methods: string[]): check.Check =>
  check.must(expectation, (value) =>
    methods.every((method) => typeof fieldsOf(value)[method] === 'function'),
  );

function isEncryptionOptions(value: unknown): boolean {
  const { key, otherKeys = [], ...rest } = fieldsOf(value);
  return key !== undefined && Array.isArray(otherKeys) && Object.keys(rest).length === 0;
}

export const settingChecks: Record<keyof Settings, check.Check> = {
  address: check.name,
  namespace: check.name,
  apiKey: check.must(
    'a string, or a function that returns one at once',
    (value) => typeof (typeof value === 'function' ? value() : value) === 'string',
  ),
  tls: check.anything,
  taskQueue: check.name,
  streamBus: having('a MemoryStreamBus or a RedisStreamBus', 'open', 'read'),
  payloadStore: having('a filePayloadStore() or a Temporal storage driver', 'store', 'retrieve'),
  // It is not quoted, as other checks would: it is a secret.
  encryption: (value) =>
    typeof value === 'string' || isEncryptionOptions(value)
      ? []
      : [{ path: '', message: 'must be { key, otherKeys }, or a key in base64' }],
  logger: having('an object with a warn method, such as console', 'warn'),
};

export function resolveSettings(settings: Settings, env: NodeJS.ProcessEnv = process.env): ResolvedSettings {
  const profile = loadProfile(env);
  const { apiKey, tls, metadata } = profile.connectionOptions;
  const address = settings.address ?? (profile.connectionOptions.address || 'localhost:7233');
  return {
    connection: {
      address,
      apiKey: settings.apiKey ?? (apiKey || undefined),
      tls: settings.tls ?? tls,
      metadata: metadata as Record<string, string> | undefined,
    },
    proxy: proxyFor(address, env),
    namespace: settings.namespace ?? (profile.namespace || 'default'),
    taskQueue: settings.taskQueue ?? (env.TEMPORAL_TASK_QUEUE || 'perdure'),
    streamBus:
      settings.streamBus ?? (env.PERDURE_REDIS_URL ? new RedisStreamBus(env.PERDURE_REDIS_URL) : undefined),
    payloadStore: settings.payloadStore ?? payloadStoreOf(env),
    cipher: cipherOf(settings, env),
    logger: settings.logger ?? console,
  };
}

function payloadStoreOf(env: NodeJS.ProcessEnv): PayloadStore | undefined {
  const { PERDURE_PAYLOAD_URL: url, PERDURE_PAYLOAD_DIR: directory } = env;
  if (url && directory) {
    throw new ConfigurationError(
      'PERDURE_PAYLOAD_URL and PERDURE_PAYLOAD_DIR are both set, and a process has one store. Unset one of them.',
    );
  }
  if (url) return new S3PayloadStore(url, env);
  return directory ? filePayloadStore(directory) : undefined;
}

function cipherOf(
  { encryption }: Settings,
  { PERDURE_ENCRYPTION_KEY: keys }: NodeJS.ProcessEnv,
): Cipher | undefined {
  if (encryption !== undefined) return new Cipher(encryption, 'the encryption option');
  return keys ? new Cipher(keys, 'PERDURE_ENCRYPTION_KEY') : undefined;
}

function loadProfile(env: NodeJS.ProcessEnv): ReturnType<typeof loadClientConnectConfig> {
  // An empty variable, as `.env` files leave them, counts as unset.
  const overrideEnvVars = Object.fromEntries(Object.entries(env).filter(([, value]) => value)) as Record<
    string,
    string
  >;
  try {
    return loadClientConnectConfig({ overrideEnvVars });
  } catch (cause) {
    throw new ConfigurationError(`Temporal's settings cannot be read: ${messageOf(cause)}`, { cause });
  }
}
