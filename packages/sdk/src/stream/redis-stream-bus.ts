import type { Cipher } from '../connection/cipher.js';
import type { PreviewChunk } from '../protocol/api/previews.js';
import { toMilliseconds } from '../protocol/util/duration.js';
import type { Logger } from '../protocol/util/logger.js';
import { coalesced } from './coalesced.js';
import { fromEntry } from './redis-entries.js';
import { RedisLink } from './redis-link.js';
import { type RedisStreamBusOptions, type RedisTarget, redisTargetOf } from './redis-target.js';
import { RedisWriter } from './redis-writer.js';
import { type AttemptKey, keyOf, type PreviewWriter, type StreamBus } from './stream-bus.js';

/**
 * For fleets, and for Temporal Cloud, which bills heartbeats. Each attempt is one Redis stream, and a
 * channel of the same name says when it has grown, so two connections serve any number of answers.
 * It works with one server, a Cluster or Sentinel. While Redis is down or refuses commands, the logger
 * is warned, and viewers get each answer when it ends.
 */
export class RedisStreamBus implements StreamBus {
  readonly #target: RedisTarget;
  readonly #keyPrefix: string;
  readonly #expiryMs: number;
  readonly #writers = new Set<RedisWriter>();
  readonly #readers = new Map<string, Set<() => void>>();
  /** The keys whose subscription or last read failed. */
  readonly #stalled = new Set<string>();
  #link?: RedisLink;
  #connectionCount = 0;
  #users = 0;

  constructor(options: string | RedisStreamBusOptions) {
    const given: RedisStreamBusOptions = typeof options === 'string' ? { url: options } : options;
    const { keyPrefix = 'perdure', expiry = '10m' } = given;
    this.#target = redisTargetOf(given);
    this.#keyPrefix = keyPrefix;
    this.#expiryMs = toMilliseconds(expiry, 'the expiry of RedisStreamBus');
  }

  async attach(logger: Logger): Promise<() => Promise<void>> {
    this.#users++;
    this.#link ??= new RedisLink(this.#target, logger, {
      connected: () => {
        this.#connectionCount++;
        for (const writer of this.#writers) writer.repeat();
        for (const key of this.#readers.keys()) void this.#subscribe(key);
      },
      tick: () => {
        for (const writer of this.#writers) writer.flush();
        for (const key of Array.from(this.#stalled)) void this.#subscribe(key);
      },
      notice: (key) => this.#notify(key),
      isReading: () => this.#readers.size > 0,
    });
    await this.#link.started;
    return async () => {
      if (--this.#users > 0) return;
      this.#link?.close();
      this.#link = undefined;
    };
  }

  /** @internal */
  open(attempt: AttemptKey, _heartbeat?: unknown, cipher?: Cipher): PreviewWriter {
    const writer = new RedisWriter(() => this.#link, this.#keyOf(attempt), this.#expiryMs, cipher);
    this.#writers.add(writer);
    return {
      write: (chunk) => writer.write(chunk),
      end: () => {
        this.#writers.delete(writer);
        writer.flush();
      },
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
    let place = { connection: 0, start: '-' };
    const fetchNew = coalesced(async () => {
      // Ids come from a server's clock, so those of another server may be lower.
      if (place.connection !== this.#connectionCount)
        place = { connection: this.#connectionCount, start: '-' };
      const entries = await this.#link?.run('read', ({ commands }) => commands.xrange(key, place.start, '+'));
      if (signal.aborted) return;
      if (!entries) this.#stalled.add(key);
      else if (entries.length > 0) place.start = `(${entries.at(-1)![0]}`;
      receive((entries ?? []).flatMap(([, fields]) => fromEntry(fields, cipher)));
    });
    const readers = this.#readers.get(key) ?? new Set();
    this.#readers.set(key, readers.add(fetchNew));
    signal.addEventListener('abort', () => {
      readers.delete(fetchNew);
      if (readers.size > 0) return;
      this.#readers.delete(key);
      this.#stalled.delete(key);
      void this.#link?.run('subscribe', ({ notices }) => notices.unsubscribe(key));
    });
    void this.#subscribe(key);
  }

  #keyOf(attempt: AttemptKey): string {
    return `${this.#keyPrefix}:preview:v1:${keyOf(attempt)}`;
  }

  async #subscribe(key: string): Promise<void> {
    this.#stalled.delete(key);
    const count = await this.#link?.run('subscribe', ({ notices }) => notices.subscribe(key));
    if (count === undefined && this.#readers.has(key)) this.#stalled.add(key);
    this.#notify(key);
  }

  #notify(key: string): void {
    for (const fetchNew of this.#readers.get(key) ?? []) fetchNew();
  }
}
