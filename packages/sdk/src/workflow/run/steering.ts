import { condition, setDefaultSignalHandler } from '@temporalio/workflow';
import { maybeRecord } from '../../protocol/stored/records.js';
import {
  APPROVAL_SIGNAL,
  type ApprovalAnswer,
  type Carried,
  COMPLETION_SIGNAL,
  INTERRUPT_SIGNAL,
  type Outcome,
  isInternalSignal,
  RESUME_SIGNAL,
  SPARE_SIGNAL,
  type Steer,
  UNATTENDED_SIGNAL,
} from '../../protocol/stored/run-records.js';

/**
 * What the outside has told the run under way. The history reader derives the same from the signals in
 * history, so a signal that changes nothing here must change nothing there.
 */
export class Steering {
  isInterrupted = false;
  /** Once nobody is there to answer an approval, the reason that each is denied with. */
  unattended?: string;
  /** Resolves to that. */
  whenUnattended!: Promise<string>;
  /** Whether a cancel is to let tools finish that must not run twice. */
  isSparing = false;
  /** Set while a signal is on its way to the code that waited for it. */
  isHandingOver = false;
  /** Packed payloads, oldest first. */
  readonly signals: Carried['signals'];
  /** The open approvals, by step, each with its first answer. */
  readonly approvals = new Map<number, ApprovalAnswer | undefined>();
  /** The open tool calls, by step, each with the first outcome that an outside system gave it. */
  readonly completions = new Map<number, Outcome | undefined>();
  readonly #listeners = new Set<() => void>();
  #isLifted = false;
  #onUnattended!: (reason: string) => void;

  constructor(carried?: Carried) {
    this.reset(carried);
    this.signals = carried?.signals ?? [];
  }

  /**
   * Takes every signal that has no handler of its own, in one place, so that those sent before the run
   * started keep their order.
   *
   * @param takes Sees each signal first, and says whether it has dealt with it.
   */
  listen(takes?: (name: string, payload: unknown) => boolean): void {
    setDefaultSignalHandler((name, payload) => {
      if (takes?.(name, payload)) return;
      if (name === INTERRUPT_SIGNAL || name === RESUME_SIGNAL) this.setInterrupted(name === INTERRUPT_SIGNAL);
      else if (name === UNATTENDED_SIGNAL) this.leave((Object(payload) as Steer).reason);
      else if (name === SPARE_SIGNAL) this.isSparing = true;
      else if (name === COMPLETION_SIGNAL) this.#complete(payload);
      else if (name === APPROVAL_SIGNAL) this.answer(Object(payload));
      else if (!isInternalSignal(name)) this.signals.push([name, payload]);
    });
  }

  /** For the start of a turn, which nothing that was said to the one before concerns. */
  reset({ interrupted, unattended }: Pick<Carried, 'interrupted' | 'unattended'> = {}): void {
    this.isInterrupted = interrupted ?? false;
    this.#isLifted = false;
    this.unattended = undefined;
    this.whenUnattended = new Promise((resolve) => (this.#onUnattended = resolve));
    this.leave(unattended);
  }

  leave(reason: string | undefined): void {
    if (reason !== undefined) this.#onUnattended((this.unattended ??= reason));
  }

  setInterrupted(isInterrupted: boolean): void {
    if (this.#isLifted || isInterrupted === this.isInterrupted) return;
    this.isInterrupted = isInterrupted;
    for (const listener of this.#listeners) listener();
  }

  answer({ number, approved, reason }: ApprovalAnswer): void {
    if (!this.approvals.has(number) || this.approvals.get(number)) return;
    this.approvals.set(number, { number, approved: approved === true, reason });
  }

  /** A cancelled run cannot be paused: it must get through its clean-up. */
  lift(): void {
    this.#isLifted = true;
    this.isInterrupted = false;
  }

  async untilResumed(): Promise<void> {
    while (this.isInterrupted) await condition(() => !this.isInterrupted);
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

  #complete(payload: unknown): void {
    const { number = 0, outcome } = maybeRecord<{ number: number; outcome: Outcome }>(payload) ?? {};
    if (this.completions.has(number) && !this.completions.get(number)) this.completions.set(number, outcome);
  }
}
