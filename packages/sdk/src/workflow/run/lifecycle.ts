import { condition } from '@temporalio/workflow';

/**
 * - `running`: steps start freely.
 * - `interrupted`: attempts under way are aborted, and none starts until the run is resumed.
 * - `cancelling`: open steps are stopped. The next step or wait throws `RunCancelledError`.
 * - `cleaning-up`: the code has been thrown that error, and may take the steps that clean up.
 */
type Phase = 'running' | 'interrupted' | 'cancelling' | 'cleaning-up';

/**
 * Whether a run may go on. The architecture page has the diagram. The history reader derives the same from the
 * signals in history, so a signal that changes nothing here must change nothing there.
 */
export class Lifecycle {
  /** Resolves when the run is cancelled. */
  readonly cancelled: Promise<void>;
  readonly #listeners = new Set<() => void>();
  #phase: Phase;
  #isGraceful = false;
  #isClosing = false;
  #onCancel!: () => void;

  constructor(isInterrupted = false) {
    this.#phase = isInterrupted ? 'interrupted' : 'running';
    this.cancelled = new Promise((resolve) => (this.#onCancel = resolve));
  }

  get phase(): Phase {
    return this.#phase;
  }

  get isCancelled(): boolean {
    return this.#phase === 'cancelling' || this.#phase === 'cleaning-up';
  }

  /** Whether a cancel lets the tools finish that must not run twice. Only a user's own cancel cuts them off. */
  get isGraceful(): boolean {
    return this.#isGraceful;
  }

  /** Whether the run's code has returned or thrown, which it can do in any phase. No step starts after that. */
  get isClosing(): boolean {
    return this.#isClosing;
  }

  /** A cancelled run cannot be interrupted: it must get through its clean-up. */
  setInterrupted(isInterrupted: boolean): void {
    if (this.#phase !== (isInterrupted ? 'running' : 'interrupted')) return;
    this.#phase = isInterrupted ? 'interrupted' : 'running';
    for (const listener of this.#listeners) listener();
  }

  makeGraceful(): void {
    this.#isGraceful = true;
  }

  /** For `Run.cancel()`, which also stops the open steps. */
  cancel(): void {
    this.#phase = 'cancelling';
    this.#onCancel();
  }

  beginCleanUp(): void {
    this.#phase = 'cleaning-up';
  }

  close(): void {
    this.#isClosing = true;
  }

  async untilResumed(): Promise<void> {
    while (this.#phase === 'interrupted') await condition(() => this.#phase !== 'interrupted');
  }

  /** Calls the listener on each interrupt and resume while `work` runs. */
  async watching<Result>(listener: () => void, work: () => Promise<Result>): Promise<Result> {
    this.#listeners.add(listener);
    try {
      return await work();
    } finally {
      this.#listeners.delete(listener);
    }
  }
}
