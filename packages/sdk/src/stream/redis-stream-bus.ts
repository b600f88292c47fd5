import { once } from 'node:events';
import type { Redis } from 'ioredis';
import type { Cipher } from '../connection/cipher.js';
import { appendChunk, type PreviewChunk } from '../protocol/api/previews.js';
import { ConfigurationError } from '../protocol/errors/index.js';
import { messageOf } from '../protocol/stored/error-record.js';
import { type Duration, toMilliseconds } from '../protocol/util/duration.js';
import type { Logger } from '../protocol/util/logger.js';
import { type AttemptKey, keyOf, type PreviewWriter, type StreamBus } from './stream-bus.js';

export interface RedisStreamBusOptions {
  /** Such as `redis://localhost:6379`, or `rediss://` for TLS. */
  url: string;
  /** @default 'perdure' */
  keyPrefix?: string;
  /** How long an answer's previews are kept after its last token. @default '10m' */
  expiry?: Duration;
}

const TIMEOUT_MS = 2_000;

interface Connections {
  commands: Redis;
  notices: Redis;
}

/**
 * For fleets, and for Temporal Cloud, which bills heartbeats. Each attempt is one Redis stream, and a
 * channel of the same name says when it has grown, so two connections serve any number of answers.
 * While Redis is down, viewers get each answer when it ends.
 */
export class RedisStreamBus implements StreamBus {
  readonly #url: string;
  readonly #keyPrefix: string;
  readonly #expiryMs: number;
  readonly #readers = new Map<string, Set<() => void>>();
  #connecting?: Promise<Connections>;
  #connections?: Connections;
  #users = 0;

  constructor(options: string | RedisStreamBusOptions) {
    const {
      url,
      keyPrefix = 'perdure',
      expiry = '10m',
    } = typeof options === 'string' ? { url: options } : options;
    if (!/^rediss?:\/\//.test(url) || !URL.canParse(url)) {
      throw new ConfigurationError('The Redis URL is not valid. Give one such as redis://localhost:6379.');
    }
    this.#url = url;
    this.#keyPrefix = keyPrefix;
    this.#expiryMs = toMilliseconds(expiry, 'the expiry of RedisStreamBus');
  }

  async attach(logger: Logger): Promise<() => Promise<void>> {
    this.#users++;
    this.#connections = await (this.#connecting ??= this.#connect(logger));
    return async () => {
      if (--this.#users > 0) return;
      this.#connections?.commands.disconnect();
      this.#connections?.notices.disconnect();
      this.#connecting = this.#connections = undefined;
    };
  }

  /** @internal */
  open(attempt: AttemptKey, _heartbeat?: unknown, cipher?: Cipher): PreviewWriter {
    const key = this.#keyOf(attempt);
    let unsent: PreviewChunk[] = [];
    const send = coalesced(async () => {
      const { commands } = this.#connections ?? {};
      if (commands?.status !== 'ready' || unsent.length === 0) return;
      const chunks = unsent;
      unsent = [];
      const replies = await commands
        .pipeline()
        .xadd(key, '*', ...toEntry(chunks, cipher))
        .pexpire(key, this.#expiryMs)
        .publish(key, '')
        .exec();
      // They go out with the next token, so that viewers pick up again when Redis does.
      if (replies?.[0]?.[0] !== null) unsent = [...chunks, ...unsent];
    });
    return {
      write(chunk) {
        appendChunk(unsent, chunk);
        send();
      },
      end: send,
    };
  }

  /** @internal */
  read(
    attempt: AttemptKey,
    receive: (chunks: PreviewChunk[]) => void,
    signal: AbortSignal,
    cipher?: Cipher,
  ): void {
    if (signal.aborted) return;
    const key = this.#keyOf(attempt);
    let start = '-';
    const fetchNew = coalesced(async () => {
      const entries = (await this.#connections?.commands.xrange(key, start, '+').catch(() => [])) ?? [];
      if (entries.length > 0) start = `(${entries.at(-1)![0]}`;
      if (!signal.aborted) receive(entries.flatMap(([, fields]) => fromEntry(fields, cipher)));
    });
    const readers = this.#readers.get(key) ?? new Set();
    this.#readers.set(key, readers.add(fetchNew));
    signal.addEventListener('abort', () => {
      readers.delete(fetchNew);
      if (readers.size > 0) return;
      this.#readers.delete(key);
      this.#connections?.notices.unsubscribe(key).catch(() => {});
    });
    void this.#subscribe(key);
  }

  #keyOf(attempt: AttemptKey): string {
    return `${this.#keyPrefix}:preview:v1:${keyOf(attempt)}`;
  }

  async #subscribe(key: string): Promise<void> {
    await this.#connections?.notices.subscribe(key).catch(() => {});
    this.#notify(key);
  }

  #notify(key: string): void {
    for (const fetchNew of this.#readers.get(key) ?? []) fetchNew();
  }

  async #connect(logger: Logger): Promise<Connections> {
    const { Redis } = await import('ioredis');
    const [commands, notices] = [0, 1].map(
      () =>
        new Redis(this.#url, {
          enableOfflineQueue: false,
          autoResubscribe: false,
          maxRetriesPerRequest: 0,
          commandTimeout: TIMEOUT_MS,
          retryStrategy: (attempt) => Math.min(attempt * 100, TIMEOUT_MS),
        }),
    ) as [Redis, Redis];
    let hasWarned = false;
    for (const connection of [commands, notices]) {
      connection.on('error', (error) => {
        if (hasWarned) return;
        hasWarned = true;
        const where = new URL(this.#url).host;
        logger.warn(
          `Redis at ${where} is unreachable (${messageOf(error)}). Answers arrive whole until it is back.`,
        );
      });
      connection.on('ready', () => {
        hasWarned = false;
        for (const key of this.#readers.keys()) void this.#subscribe(key);
      });
    }
    notices.on('message', (key: string) => this.#notify(key));
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    await Promise.allSettled([once(commands, 'ready', { signal }), once(notices, 'ready', { signal })]);
    return { commands, notices };
  }
}

/** An entry's one field is `chunks`, or else the id of the key that encrypted them. */
function toEntry(chunks: PreviewChunk[], cipher?: Cipher): [field: string, value: string] {
  const json = JSON.stringify(chunks);
  if (!cipher) return ['chunks', json];
  const { keyId, data } = cipher.seal(Buffer.from(json));
  return [keyId, Buffer.from(data).toString('base64')];
}

/** Returns nothing for what it cannot read. Reading history then reports the missing key. */
function fromEntry([field = '', value = '']: string[], cipher?: Cipher): PreviewChunk[] {
  try {
    if (!cipher) return field === 'chunks' ? JSON.parse(value) : [];
    return JSON.parse(cipher.open({ keyId: field, data: Buffer.from(value, 'base64') }).toString());
  } catch {
    return [];
  }
}

/** Runs the task one at a time. Calls that come while it runs make it run once more. */
function coalesced(task: () => Promise<void>): () => void {
  let state: 'idle' | 'running' | 'due' = 'idle';
  const trigger = (): void => {
    if (state !== 'idle') return void (state = 'due');
    state = 'running';
    void task()
      .catch(() => {})
      .then(() => {
        const isDue = state === 'due';
        state = 'idle';
        if (isDue) trigger();
      });
  };
  return trigger;
}
