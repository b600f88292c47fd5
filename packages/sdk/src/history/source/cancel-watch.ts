import { LRUCache } from 'lru-cache';
import type { ExecutionAddress, HistorySource } from './history-source.js';

/** A step that ends sooner than this is not worth watching. */
const WATCH_AFTER_MS = 100;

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
      if (!known) this.#poll(execution, watch.listeners, watch.polling.signal).catch(() => {});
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
      const { events, token } = await this.source.poll(execution, this.#tokens.get(key), signal);
      this.#tokens.set(key, token);
      if (!token || events.some((event) => event.activityTaskCancelRequestedEventAttributes)) {
        this.#cancelling.set(key, true);
        for (const listener of listeners) listener();
      }
      if (!token) return;
    }
  }
}
