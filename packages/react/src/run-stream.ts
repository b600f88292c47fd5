import type { RunEvent } from '@perdure/sdk/client';
import type { ReconnectOptions } from './backoff.js';
import { follow, type Message } from './follow.js';
import { request, type RequestOptions } from './request.js';
import { RunFold, type RunView } from './run-fold.js';
import { Store } from './store.js';

export interface StreamOptions extends RequestOptions {
  reconnect?: ReconnectOptions;
  /** Gets each event once and in order, such as the `custom` ones. A new mount starts from the first again. */
  onEvent?(event: RunEvent): void;
}

export interface RunStreamSnapshot extends RunView {
  /** `idle` is with no run to watch. `closed` is after the run's end, or with `error`. */
  connection: 'idle' | 'connecting' | 'open' | 'reconnecting' | 'closed';
  /** Why the connection was given up. The run is not affected. */
  error?: Error;
}

/** One run's events, added up as they arrive. */
export class RunStream extends Store<RunStreamSnapshot> {
  protected readonly afterFailure = { connection: 'closed' } as const;
  readonly #fold: RunFold;
  #last?: Message;

  /** @param options Asked at each use, so that a new token takes no new stream. */
  constructor(
    private readonly source: { runId: string; url: string } | undefined,
    private readonly options: () => StreamOptions,
  ) {
    const fold = new RunFold(source?.runId ?? '');
    super({ ...fold.view(), connection: source ? 'connecting' : 'idle' });
    this.#fold = fold;
  }

  protected async run(signal: AbortSignal): Promise<void> {
    if (!this.source) return;
    const { url, runId } = this.source;
    this.update({ connection: 'connecting', error: undefined });
    await follow({
      signal,
      after: this.#last,
      reconnect: this.options().reconnect,
      connect: (init) => request(url, this.options(), init),
      onOpen: () => this.update({ connection: 'open' }),
      onRetry: () => this.update({ connection: 'reconnecting' }),
      onMessages: (messages) => this.#add(messages),
      isLast(data) {
        const event: RunEvent = JSON.parse(data);
        return event.type === 'run-finish' && event.runId === runId;
      },
    });
    signal.throwIfAborted();
    this.update({ connection: 'closed' });
  }

  #add(messages: Message[]): void {
    const events = messages.map(({ data }): RunEvent => JSON.parse(data));
    for (const event of events) this.#fold.add(event);
    this.#last = messages.at(-1);
    this.update(this.#fold.view());
    // Each in a task of its own: an error in the app's callback is reported, and is no reason to reconnect.
    const { onEvent } = this.options();
    if (onEvent) for (const event of events) queueMicrotask(() => onEvent(event));
  }
}
