import { CancellationScope, CancelledFailure } from '@temporalio/workflow';
import { addSpend, NO_SPEND, type Spend } from '../../protocol/api/usage.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import type { JournalEntry } from '../../protocol/stored/run-records.js';
import type { AttemptFailure, StepHeader } from '../../protocol/stored/step-records.js';
import type { Ledger } from './ledger.js';
import type { Lifecycle } from './lifecycle.js';

export interface StepSpec extends Pick<StepHeader, 'kind' | 'name' | 'calledBy'> {
  input?: unknown;
  /** What makes it the same step after `retry()`. By default its name and input. */
  identity?: unknown;
  /** Its failure goes to a model as a result, so `retry()` keeps it. */
  handled?: true;
  /** What it did may not have outlasted a failure, so a retry does it anew. */
  isRedone?: boolean;
  /** What becomes of it if it is still open when its run ends. @default 'cancel' */
  whenLeft?: 'cancel' | 'wait' | 'abandon';
  /** Called instead of the step's body, when an earlier try finished it. */
  onReuse?(entry: JournalEntry): void;
}

/** One open step of a run. */
export class Step {
  /** Cancelling it stops whatever the step is waiting for. */
  readonly scope = detachedScope();
  /** What its last attempt had written when it was stopped. */
  partial?: AttemptFailure['partial'];
  /** Whether history knows of the step yet. */
  isRecorded = false;
  /** What a later try is to know of the step, besides its outcome. */
  readonly notes: Pick<JournalEntry, 'approved' | 'abandoned'> = {};
  #spend = NO_SPEND;
  #isShielded = false;
  #isCancelled = false;
  #whenLeft: StepSpec['whenLeft'];

  constructor(
    readonly header: StepHeader,
    private readonly run: { ledger: Ledger; lifecycle: Lifecycle },
    whenLeft: StepSpec['whenLeft'],
    /** What a failed try knew of it. */
    readonly earlier?: JournalEntry,
  ) {
    this.#whenLeft = whenLeft;
  }

  get spend(): Spend {
    return this.#spend;
  }

  /** Whether the run was cancelled while the step was open. */
  get isCancelled(): boolean {
    return this.#isCancelled;
  }

  /** Whether it is a child that goes on by itself when the run ends. */
  get mayOutliveRun(): boolean {
    return this.#whenLeft === 'abandon';
  }

  /** Stops this step alone, also a child that could have outlived the run. */
  stop(): void {
    this.#whenLeft = 'cancel';
    this.scope.cancel();
  }

  onRunCancel(): void {
    this.#isCancelled = true;
    if (!this.#isShielded || !this.run.lifecycle.isGraceful) this.scope.cancel();
  }

  /** The code that started the step has ended, or starts over. */
  onCodeEnd(hasFailed: boolean): void {
    if (!this.#isShielded && (hasFailed || this.#whenLeft !== 'wait')) this.scope.cancel();
  }

  /** @param isShielded For a tool that must not run twice. Only a user's cancel cuts its attempt off. */
  onAttemptStart(isShielded: boolean): void {
    this.#isShielded = isShielded;
  }

  /** A shielded attempt outlives the code that started it, but no further one follows. */
  onAttemptEnd(): void {
    this.#isShielded = false;
    if (this.run.lifecycle.isClosing || this.#isCancelled) this.scope.cancel();
  }

  throwIfStopped(): void {
    if (this.scope.consideredCancelled) throw new CancelledFailure('The step was stopped.');
  }

  /** The same on every attempt, and after `retry()`. */
  stableId(prefix: string): string {
    return stepIdOf(prefix, this.header.origin ?? this.header.number);
  }

  addSpend(spend: Spend | undefined): void {
    this.#spend = addSpend(this.#spend, spend);
    this.run.ledger.add(spend);
  }
}

/** A scope that the caller's cancellation does not reach, so that clean-up steps still run after a cancel. */
export function detachedScope(): CancellationScope {
  return new CancellationScope({ cancellable: true, parent: new CancellationScope({ cancellable: false }) });
}
