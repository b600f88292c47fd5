import { toError } from './errors.js';

/** State that comes from the network, and is kept up to date only while something subscribes to it. */
export abstract class Store<Snapshot extends { error?: Error }> {
  readonly #listeners = new Set<() => void>();
  #controller?: AbortController;

  constructor(private snapshot: Snapshot) {}

  /** Works until there is no more to learn, or the signal aborts. */
  protected abstract run(signal: AbortSignal): Promise<void>;

  /** What changes besides `error` when `run` throws. */
  protected abstract readonly afterFailure: Partial<Snapshot>;

  readonly getSnapshot = (): Snapshot => this.snapshot;

  readonly subscribe = (listener: () => void): (() => void) => {
    if (this.#listeners.add(listener).size === 1) this.restart();
    return () => {
      this.#listeners.delete(listener);
      if (this.#listeners.size === 0) this.#controller?.abort();
    };
  };

  readonly restart = (): void => {
    this.#controller?.abort();
    if (this.#listeners.size === 0) return;
    const { signal } = (this.#controller = new AbortController());
    // StrictMode subscribes, leaves and subscribes again at once. Waiting a tick makes that one request.
    Promise.resolve()
      .then(() => (signal.aborted ? undefined : this.run(signal)))
      .catch((error) => signal.aborted || this.update({ ...this.afterFailure, error: toError(error) }));
  };

  protected update(changes: Partial<Snapshot>): void {
    this.snapshot = { ...this.snapshot, ...changes };
    for (const listener of this.#listeners) listener();
  }
}
