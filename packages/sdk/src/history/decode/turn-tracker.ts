import type { ErrorRecord } from '../../protocol/errors/index.js';
import { hasStarted, type OpenMessage } from '../../protocol/stored/inbox.js';
import type { Carried } from '../../protocol/stored/run-records.js';
import type { RunEnd } from '../source/event-payloads.js';
import type { EntryBody } from './entries.js';

interface OpenRun {
  message?: OpenMessage;
  isStarted: boolean;
  isInterrupted: boolean;
  isCancelled: boolean;
}

/**
 * Follows an execution's runs: its own, and the turns of a session or a service. It mirrors what workflow
 * code makes of each signal, so that a signal shows at once, with or without a worker.
 */
export class TurnTracker {
  /** The turn under way, to which steps and events belong. */
  current?: number;
  /** The execution's own run has no number. */
  readonly #open = new Map<number | undefined, OpenRun>();
  /** Turns that were cancelled in the very task that accepted them, whose end is recorded first. */
  readonly #endedEarly = new Map<number, RunEnd>();

  constructor(private readonly emit: (entry: EntryBody, turn: number | undefined) => void) {}

  open(carried: Carried | undefined): void {
    this.#open.set(undefined, {
      isStarted: true,
      isInterrupted: carried?.interrupted ?? false,
      isCancelled: false,
    });
    for (const message of carried?.inbox?.open ?? []) {
      this.#add(message);
      if (hasStarted(message)) this.current = message.turn;
    }
  }

  queue(message: OpenMessage): void {
    const { turn } = message;
    this.#add(message);
    this.emit({ type: 'queued', message }, turn);
    const end = this.#endedEarly.get(turn);
    if (end && this.#endedEarly.delete(turn)) this.end(turn, end);
  }

  start(turn: number): void {
    const run = this.#open.get(turn);
    this.current = turn;
    if (run) this.#announce(turn, run);
  }

  defer(turn: number): void {
    this.current = undefined;
    this.emit({ type: 'turn-deferred' }, turn);
  }

  end(turn: number, end: RunEnd): void {
    const run = this.#open.get(turn);
    if (!run) return void this.#endedEarly.set(turn, end);
    this.#announce(turn, run);
    this.#open.delete(turn);
    if (this.current === turn) this.current = undefined;
    this.emit(end, turn);
  }

  /** Cancels the open turns of a host that has ended with messages left. */
  endAll(error: ErrorRecord): void {
    for (const turn of this.#open.keys()) {
      if (turn !== undefined) this.end(turn, { type: 'run-end', status: 'cancelled', error });
    }
  }

  /** Returns whether the run was not cancelled already. */
  cancel(turn: number | undefined): boolean {
    const run = this.#open.get(turn);
    if (!run || run.isCancelled) return false;
    return (run.isCancelled = true);
  }

  setInterrupted(turn: number | undefined, isInterrupted: boolean, reason?: string): void {
    const run = this.#open.get(turn);
    if (!run || run.isCancelled || run.isInterrupted === isInterrupted) return;
    run.isInterrupted = isInterrupted;
    this.emit(isInterrupted ? { type: 'interrupt', reason } : { type: 'resume' }, turn);
  }

  #add(message: OpenMessage): void {
    const isStarted = hasStarted(message) || message.wasDeferred === true;
    this.#open.set(message.turn, {
      message,
      isStarted,
      isInterrupted: message.interrupted ?? false,
      isCancelled: false,
    });
  }

  #announce(turn: number, run: OpenRun): void {
    if (!run.isStarted) this.emit({ type: 'turn-start', message: run.message! }, turn);
    run.isStarted = true;
  }
}
