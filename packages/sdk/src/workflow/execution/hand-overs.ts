import { sleep } from '@temporalio/workflow';
import type { AttemptFailure } from '../../protocol/stored/step-records.js';
import { workerInfo } from './worker-info.js';

/** After this long with none, the next hand-over belongs to another deploy. */
const DEPLOY_GAP_MS = 10 * 60_000;

/** How long workers have been handing an execution's work on, because they lack something that it recorded. */
export class HandOvers {
  #period?: { fromMs: number; lastMs: number };

  /** The worker goes by this, so that a tool which is gone for good holds the run up once, and not at every step. */
  get sinceMs(): number | undefined {
    return this.#period && Date.now() - this.#period.lastMs < DEPLOY_GAP_MS ? this.#period.fromMs : undefined;
  }

  /** Work that was handed on has been done. If that was in time, a worker had what it takes, and the next wait starts afresh. */
  settle(): void {
    if (this.#period && Date.now() - this.#period.fromMs < workerInfo().handOverMs) this.#period = undefined;
  }

  /** Waits before work that was blocked is tried again. */
  pause(round: number, { error, isHandedOn }: Pick<AttemptFailure, 'error' | 'isHandedOn'>): Promise<void> {
    if (!isHandedOn) return waitForFixedWorker(round, error.message);
    this.#period = { fromMs: this.sinceMs ?? Date.now(), lastMs: Date.now() };
    return blocked(Math.min(100 * 1.15 ** round, 10_000), error.message);
  }
}

/** The pause grows with the time already waited, so that weeks of waiting take little history. */
export function waitForFixedWorker(round: number, why: string): Promise<void> {
  return blocked(Math.min(1_000 * 1.2 ** round, 6 * 3_600_000), why);
}

/**
 * Fails the workflow task, and never settles. Temporal gives a run's tasks to the worker that has it in memory
 * until one fails. Nothing of a failed task is recorded, so the next worker asks its own questions.
 */
export function leaveWorker(why: string): Promise<never> {
  void Promise.reject(new Error(`The run is handed on to another worker. ${why}`));
  return new Promise(() => {});
}

function blocked(delayMs: number, why: string): Promise<void> {
  return sleep(Math.round(delayMs), { summary: `Blocked: ${why.slice(0, 80)}` });
}
