import { isTransient } from './errors.js';

export interface ReconnectOptions {
  /** The first wait. Each further one is twice as long, less up to a half at random. @default 250 */
  initialDelayMs?: number;
  /** @default 10_000 */
  maxDelayMs?: number;
  /** How many failures in a row are tried again. 0 turns reconnection off. @default 60 */
  maxRetries?: number;
  /** A request that is silent for this long counts as dropped. The server sends a comment each second. @default 30_000 */
  idleTimeoutMs?: number;
}

export class Backoff {
  #failures = 0;

  constructor(private readonly options: ReconnectOptions = {}) {}

  reset(): void {
    this.#failures = 0;
  }

  /** Counts a failure, and returns the wait before the next request. Throws the error if there will be no retry. */
  delayAfter(error: unknown): number {
    const { initialDelayMs = 250, maxDelayMs = 10_000, maxRetries = 60 } = this.options;
    if (!isTransient(error) || this.#failures >= maxRetries) throw error;
    return Math.min(maxDelayMs, initialDelayMs * 2 ** this.#failures++) * (1 - Math.random() / 2);
  }
}

/** Rejects when the signal aborts. */
export function sleep(delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener('abort', abort);
      resolve();
    }, delayMs);
    signal?.addEventListener('abort', abort, { once: true });
  });
}

/** A signal for one request. It aborts with its parent, after a silence, or on `end()`. */
export class Watchdog {
  readonly #controller = new AbortController();
  readonly signal = this.#controller.signal;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(
    parent: AbortSignal | undefined,
    private readonly options: ReconnectOptions = {},
  ) {
    parent?.throwIfAborted();
    parent?.addEventListener('abort', () => this.end(parent.reason), { signal: this.signal });
    this.feed();
  }

  feed(): void {
    const { idleTimeoutMs = 30_000 } = this.options;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(
      () => this.end(new Error(`The server sent nothing for ${idleTimeoutMs} ms.`)),
      idleTimeoutMs,
    );
  }

  end(reason?: unknown): void {
    clearTimeout(this.#timer);
    this.#controller.abort(reason);
  }
}

/** For a request that is safe to repeat. */
export async function withRetries<Result>(
  send: (signal: AbortSignal) => Promise<Result>,
  options: ReconnectOptions | undefined,
  signal?: AbortSignal,
  onRetry?: (error: unknown) => void,
): Promise<Result> {
  const backoff = new Backoff(options);
  for (;;) {
    const watchdog = new Watchdog(signal, options);
    try {
      return await send(watchdog.signal).finally(() => watchdog.end());
    } catch (error) {
      signal?.throwIfAborted();
      const delayMs = backoff.delayAfter(error);
      onRetry?.(error);
      await sleep(delayMs, signal);
    }
  }
}
