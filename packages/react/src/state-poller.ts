import type { RunState } from '@perdure/sdk/client';
import { type ReconnectOptions, sleep, withRetries } from './backoff.js';
import { toError } from './errors.js';
import { Store } from './store.js';

export interface PollOptions {
  /** The pause between one response and the next request. @default 1000 */
  pollIntervalMs?: number;
  reconnect?: ReconnectOptions;
}

export interface PollSnapshot<State = RunState> {
  /** The latest response. It stays through a failed request. */
  state?: State;
  /** Why the latest request failed. */
  error?: Error;
  /** True until the first response or error. */
  loading: boolean;
}

const FINAL_STATUSES: unknown[] = ['completed', 'failed', 'cancelled'];

/** A query of the app's own may return anything. */
const hasEnded = (state: unknown): boolean =>
  typeof state === 'object' && state !== null && 'status' in state && FINAL_STATUSES.includes(state.status);

/** Asks for a run's state, one request at a time, until its `status` is final. */
export class StatePoller<State> extends Store<PollSnapshot<State>> {
  protected readonly afterFailure = { loading: false };

  constructor(
    private readonly query: ((signal: AbortSignal) => State | PromiseLike<State>) | undefined,
    private readonly options: () => PollOptions,
  ) {
    super({ loading: query !== undefined });
  }

  protected async run(signal: AbortSignal): Promise<void> {
    const { query } = this;
    if (!query) return;
    for (;;) {
      const state = await withRetries(
        async (requestSignal) => query(requestSignal),
        this.options().reconnect,
        signal,
        (error) => this.update({ error: toError(error), loading: false }),
      );
      signal.throwIfAborted();
      this.update({ state, error: undefined, loading: false });
      if (hasEnded(state)) return;
      await sleep(this.options().pollIntervalMs ?? 1_000, signal);
    }
  }
}
