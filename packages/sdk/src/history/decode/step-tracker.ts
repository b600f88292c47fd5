import { addSpend, NO_SPEND, type Spend, UNKNOWN_SPEND } from '../../protocol/api/usage.js';
import type { ErrorRecord } from '../../protocol/errors/index.js';
import type { Outcome } from '../../protocol/stored/run-records.js';
import type { ApprovalResponse } from '../../protocol/stored/signals.js';
import {
  type Attempt,
  type AttemptFailure,
  attemptIdOf,
  isPaid,
  type ToolResult,
  type ModelRequest,
  type ModelResult,
  type StepHeader,
} from '../../protocol/stored/step-records.js';
import type { EntryBody } from './entries.js';

interface OpenStep {
  step: StepHeader;
  attempt: number;
  isRunning: boolean;
  awaitsApproval: boolean;
  spend?: Spend;
  /** An answer that waits for its verdict. */
  tentative?: ModelResult;
}

/** Follows an execution's steps, so that each starts once and ends once, whichever records tell of it. */
export class StepTracker {
  readonly #open = new Map<number, OpenStep>();
  readonly #ended = new Set<number>();

  constructor(private readonly emit: (entry: EntryBody) => void) {}

  /** The ids of the model attempts that are under way. */
  get writing(): string[] {
    return [...this.#open.values()]
      .filter(({ step, isRunning }) => isRunning && step.kind === 'model')
      .map(attemptIdOf);
  }

  start(step: StepHeader, input?: unknown): OpenStep {
    let open = this.#open.get(step.number);
    if (!open) {
      open = {
        step,
        attempt: 0,
        isRunning: false,
        awaitsApproval: false,
        spend: isPaid(step) ? NO_SPEND : undefined,
      };
      this.#open.set(step.number, open);
      this.emit({ type: 'step-start', step, input });
    }
    return open;
  }

  startAttempt({ step, attempt }: Attempt, input: unknown, request?: ModelRequest): void {
    Object.assign(this.start(step, input), { attempt, isRunning: true });
    this.emit({ type: 'attempt-start', step, attempt, attemptId: attemptIdOf({ step, attempt }), request });
  }

  succeed(attempt: Attempt, result: unknown): void {
    const { step } = attempt;
    const open = this.#open.get(step.number);
    if (!open) return;
    open.isRunning = false;
    if (isPaid(step)) {
      const answer = result as ModelResult;
      open.spend = addSpend(open.spend!, answer.spend);
      this.emit({ type: 'answer', step, result: answer });
      if (answer.tentative) return void (open.tentative = answer);
    }
    const { later } = result as ToolResult;
    if (later) return this.emit({ type: 'parked', step, hasEvent: later.hasEvent });
    this.end(step, { output: result }, { attemptId: attemptIdOf(attempt) });
  }

  fail({ step, attempt }: Attempt, failure: AttemptFailure): void {
    const open = this.#open.get(step.number);
    if (!open) return;
    open.isRunning = false;
    if (open.spend) open.spend = addSpend(open.spend, failure.spend);
    this.emit({ type: 'attempt-failure', step, attempt, failure });
  }

  judge(number: number, error?: ErrorRecord): void {
    const open = this.#open.get(number);
    if (open && error) this.fail(open, { kind: 'retryable', error });
    else if (open) this.end(open.step, { output: open.tentative });
  }

  askApproval(step: StepHeader, input: unknown): void {
    this.start(step, input).awaitsApproval = true;
    this.emit({ type: 'approval-request', step, input });
  }

  /** The first response stands, as in workflow code. */
  respondToApproval({ number, approved, reason }: ApprovalResponse): void {
    const open = this.#open.get(number);
    if (!open?.awaitsApproval) return;
    open.awaitsApproval = false;
    this.emit({ type: 'approval-response', number, approved, reason });
  }

  /** A cancel drops the approvals that are open. The approvals that its clean-up asks for stay open. */
  dropApprovals(): void {
    for (const open of this.#open.values()) open.awaitsApproval = false;
    this.emit({ type: 'approvals-dropped' });
  }

  end(
    step: StepHeader,
    outcome: Outcome,
    {
      input,
      spend,
      ...rest
    }: { input?: unknown; spend?: Spend; attemptId?: string; handled?: true; abandoned?: true } = {},
  ): void {
    if (this.#ended.has(step.number)) return;
    const open = this.start(step, input);
    this.#open.delete(step.number);
    this.#ended.add(step.number);
    this.emit({ type: 'step-end', step, outcome, spend: spend ?? open.spend, ...rest });
  }

  /** Ends the open steps that are void. Readers do not wait for their children. */
  abandon(error: ErrorRecord, isVoid: (number: number) => boolean): void {
    for (const { step } of this.#open.values())
      if (isVoid(step.number)) this.end(step, { error }, { abandoned: true });
  }

  /** Ends the open steps of a run that was ended from outside, and so could not close them. */
  endAll(error: ErrorRecord): void {
    for (const open of this.#open.values()) {
      if (open.isRunning) this.fail(open, { kind: 'lost', error, spend: open.spend && UNKNOWN_SPEND });
      this.end(open.step, { error });
    }
  }
}
