import { CancellationScope, CancelledFailure } from '@temporalio/workflow';
import { addSpend, NO_SPEND, type Spend } from '../../protocol/api/usage.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import type { JournalEntry } from '../../protocol/stored/run-records.js';
import type { AttemptFailure, StepHeader } from '../../protocol/stored/step-records.js';
import type { Ledger } from './ledger.js';

export interface StepSpec extends Pick<StepHeader, 'kind' | 'name' | 'calledBy'> {
  input?: unknown;
  /** What makes it the same step after `retry()`. By default its name and input. */
  identity?: unknown;
  /** Its failure goes to a model as a result, so `retry()` keeps it. */
  handled?: true;
  /** What it did may not have outlasted a failure, so a retry does it anew. */
  isRedone?: boolean;
  /** Called instead of the step's body, when an earlier try finished it. */
  onReuse?(entry: JournalEntry): void;
}

/** One open step of a run. */
export class Step {
  /** Cancelling it stops whatever the step is waiting for. */
  readonly scope: CancellationScope;
  spend: Spend = NO_SPEND;
  /** What its last attempt had written when it was stopped. */
  partial?: AttemptFailure['partial'];
  /** Whether history knows of the step yet. */
  isOpened = false;
  /** Set while a tool that must not run twice is running. Only `cancel()` stops it then. */
  isShielded = false;
  /** Whether the run was cancelled while the step was open. */
  isCancelled = false;
  isStopped = false;
  isApproved?: true;
  /** Set for a child that was left running. */
  isAbandoned?: true;
  /** What becomes of it if it is still open when its run ends. */
  whenLeft: 'cancel' | 'wait' | 'abandon' = 'cancel';

  constructor(
    readonly header: StepHeader,
    private readonly ledger: Ledger,
    /** What a failed try knew of it. */
    readonly earlier?: JournalEntry,
  ) {
    this.scope = detachedScope();
  }

  /** Stops this step alone. */
  stop(): void {
    this.isStopped = true;
    this.scope.cancel();
  }

  throwIfStopped(): void {
    if (this.scope.consideredCancelled) throw new CancelledFailure('The step was stopped.');
  }

  /** The same on every attempt, and after `retry()`. */
  stableId(prefix: string): string {
    return stepIdOf(prefix, this.header.origin ?? this.header.number);
  }

  addSpend(spend: Spend | undefined): void {
    this.spend = addSpend(this.spend, spend);
    this.ledger.add(spend);
  }
}

/** One that the caller's cancellation does not reach, so that clean-up steps still run after a cancel. */
export function detachedScope(): CancellationScope {
  return new CancellationScope({ cancellable: true, parent: new CancellationScope({ cancellable: false }) });
}
