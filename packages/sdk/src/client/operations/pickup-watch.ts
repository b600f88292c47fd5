import type { Backend } from '../../backend/backend.js';
import type { ExecutionAddress } from '../../history/index.js';

const PATIENCE_MS = 4_000;
const QUIET_MS = 60_000;

/** Until a worker takes its first task, a run has only these: its start, and that task. */
const UNTOUCHED_EVENTS = 2;

/** Warns of runs that no worker picks up. It looks at one run at a time for each task queue. */
export class PickupWatch {
  readonly #timers = new Map<string, NodeJS.Timeout>();
  #isClosed = false;

  constructor(private readonly backend: Pick<Backend, 'history' | 'settings'>) {}

  expect(started: ExecutionAddress, taskQueue: string): void {
    if (!this.#timers.has(taskQueue))
      this.#after(taskQueue, PATIENCE_MS, () => this.#look(started, taskQueue));
  }

  close(): void {
    this.#isClosed = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  async #look({ workflowId: runId, executionId }: ExecutionAddress, taskQueue: string): Promise<void> {
    const { history, settings } = this.backend;
    const latest = await history.latest(runId).catch(() => undefined);
    if (latest?.executionId !== executionId || latest.eventCount > UNTOUCHED_EVENTS || this.#isClosed) return;
    settings.logger.warn(
      `No worker has picked up run "${runId}" from the task queue "${taskQueue}" in namespace ` +
        `"${settings.namespace}". It will start when one does. Start a worker and check its taskQueue, or add one if all are busy.`,
    );
    this.#after(taskQueue, QUIET_MS, () => {});
  }

  #after(taskQueue: string, delayMs: number, then: () => void): void {
    const timer = setTimeout(() => {
      this.#timers.delete(taskQueue);
      then();
    }, delayMs);
    this.#timers.set(taskQueue, timer.unref());
  }
}
