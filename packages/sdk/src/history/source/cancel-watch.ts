import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { ExecutionAddress, HistorySource, Page } from './history-source.js';

/** A step that ends sooner than this is not worth watching. */
const WATCH_AFTER_MS = 100;

/** Any further execution hears of a cancel from its steady heartbeats, so that a namespace's polls are left for viewers. */
const MAX_POLLS = 200;
const TRY_AGAIN_MS = 2_000;

/**
 * Tells running activities when their execution has cancelled something, or has ended. Temporal says so
 * only in the answer to a heartbeat, and one long poll of the history costs far less than frequent heartbeats.
 */
export class CancelWatch {
  readonly #watches = new Map<string, { listeners: Set<() => void>; polling: AbortController }>();
  /** Where each execution's history was left, so that a worker reads every event at most once. */
  readonly #tokens = new LRUCache<string, Uint8Array>({ max: 10_000, ttl: 3_600_000 });
  /** Executions with recent news, for an activity whose watch starts just after it was read. */
  readonly #cancelling = new LRUCache<string, true>({ max: 10_000, ttl: 10_000 });

  #polls = 0;

  constructor(private readonly source: HistorySource) {}

  /** Returns the function that ends the watch. */
  watch(execution: ExecutionAddress, listener: () => void): () => void {
    const key = execution.executionId;
    const timer = setTimeout(() => {
      const known = this.#watches.get(key);
      const watch = known ?? { listeners: new Set(), polling: new AbortController() };
      this.#watches.set(key, watch);
      watch.listeners.add(listener);
      // If the poll fails, the steady heartbeats still bring the news, within seconds.
      if (!known)
        this.#poll(execution, watch.listeners, watch.polling.signal).catch(
          () => watch.polling.signal.aborted || this.#tokens.delete(key),
        );
      if (this.#cancelling.has(key)) listener();
    }, WATCH_AFTER_MS);
    return () => {
      clearTimeout(timer);
      const watch = this.#watches.get(key);
      if (!watch?.listeners.delete(listener) || watch.listeners.size > 0) return;
      watch.polling.abort();
      this.#watches.delete(key);
    };
  }

  async #poll(execution: ExecutionAddress, listeners: Set<() => void>, signal: AbortSignal): Promise<void> {
    const key = execution.executionId;
    for (;;) {
      const page = await this.#nextPage(execution, signal);
      if (!page) {
        await sleep(TRY_AGAIN_MS, undefined, { signal });
        continue;
      }
      const { events, token } = page;
      this.#tokens.set(key, token);
      if (!token || events.some((event) => event.activityTaskCancelRequestedEventAttributes)) {
        this.#cancelling.set(key, true);
        for (const listener of listeners) listener();
      }
      if (!token) return;
    }
  }

  async #nextPage(execution: ExecutionAddress, signal: AbortSignal): Promise<Page | undefined> {
    if (this.#polls >= MAX_POLLS) return undefined;
    this.#polls++;
    return this.source
      .poll(execution, this.#tokens.get(execution.executionId), signal)
      .finally(() => this.#polls--);
  }
}
