import type { RunStatus, StepKind } from '../../protocol/api/events.js';
import { addSpend, NO_SPEND, type Spend } from '../../protocol/api/usage.js';
import { type ErrorRecord, HistoryExpiredError, RunNotFoundError } from '../../protocol/errors/index.js';
import { withoutStack } from '../../protocol/stored/error-record.js';
import { type RunAddress, runIdOf, stepIdOf } from '../../protocol/stored/ids.js';
import type { Entry } from '../decode/entries.js';
import { readExecutions } from '../follow/read-executions.js';
import type { Tails } from '../follow/tails.js';
import type { ExecutionAddress } from '../source/history-source.js';

/** A run, a turn of a session or a service, or a step. Its spend includes all below it. */
export interface Span extends Spend {
  id: string;
  kind: StepKind | 'turn';
  name: string;
  status: RunStatus | 'denied';
  startMs: number;
  endMs?: number;
  attempts: number;
  /** Why attempts failed, oldest first. */
  failures: ErrorRecord[];
  approval?: 'pending' | 'approved' | 'denied';
  error?: ErrorRecord;
  /** Some of its steps are missing, since their history has expired. */
  isPartial?: true;
  steps: Span[];
}

/** The tree of a run's steps as it is now, through continue-as-new, retries and children. */
export async function readTimeline(
  tails: Tails,
  address: RunAddress,
  start?: ExecutionAddress,
): Promise<Span> {
  const fold = new TimelineFold(address);
  for await (const snapshot of readExecutions(tails, address, start)) {
    if (snapshot === 'expired') fold.root.isPartial = true;
    else for (const entry of snapshot.entries) fold.take(entry);
  }
  for (const [span, child] of fold.children) {
    try {
      const { steps, isPartial } = await readTimeline(tails, { workflowId: child.workflowId }, child);
      Object.assign(span, { steps, isPartial });
    } catch (error) {
      if (!(error instanceof RunNotFoundError || error instanceof HistoryExpiredError)) throw error;
      span.isPartial = true;
    }
  }
  return addUp(fold.root);
}

function addUp(span: Span): Span {
  if (span.steps.length === 0) return span;
  const steps = span.steps.map(addUp);
  const isWaiting = span.status === 'running' && steps.some(({ status }) => status === 'waiting');
  // A child that has ended told its parent what it spent, in expired steps too.
  const spend =
    span.isPartial && span.endMs ? span : steps.reduce<Spend>((sum, step) => addSpend(sum, step), NO_SPEND);
  return { ...span, ...spend, ...(isWaiting && { status: 'waiting' }), steps };
}

function spanOf(id: string, kind: Span['kind'], name: string, startMs: number): Span {
  return { id, kind, name, status: 'running', startMs, attempts: 0, failures: [], ...NO_SPEND, steps: [] };
}

class TimelineFold {
  readonly root: Span;
  readonly children = new Map<Span, ExecutionAddress>();
  readonly #steps = new Map<number, Span>();
  readonly #turns = new Map<number, Span>();

  constructor(private readonly address: RunAddress) {
    this.root = spanOf(runIdOf(address), address.turn === undefined ? 'run' : 'turn', '', 0);
  }

  take(entry: Entry): void {
    const { turn } = this.address;
    if (entry.type === 'opened') {
      this.root.name = entry.name;
      if (turn === undefined) this.#open(this.root, entry);
    } else if (turn === undefined || entry.turn === turn) {
      this.#takeOfRun(entry);
      this.#takeOfStep(entry);
    }
  }

  #open(run: Span, { timeMs }: Entry): void {
    Object.assign(run, {
      status: 'running',
      startMs: run.startMs || timeMs,
      endMs: undefined,
      error: undefined,
    });
  }

  /** The run or the turn that an entry belongs to. */
  #runOf({ turn, timeMs }: Entry): Span {
    if (turn === undefined || turn === this.address.turn) return this.root;
    if (!this.#turns.has(turn)) {
      const span = spanOf(runIdOf({ ...this.address, turn }), 'turn', String(turn), timeMs);
      this.#turns.set(turn, span);
      this.root.steps.push(span);
    }
    return this.#turns.get(turn)!;
  }

  #takeOfRun(entry: Entry): void {
    switch (entry.type) {
      case 'queued':
      case 'turn-start': {
        const run = this.#runOf(entry);
        run.name = entry.message.handler?.name ?? run.name;
        return this.#open(run, entry);
      }
      case 'interrupt':
      case 'resume':
        this.#runOf(entry).status = entry.type === 'resume' ? 'running' : 'interrupted';
        return;
      case 'run-end': {
        const { status, timeMs: endMs, error } = entry;
        Object.assign(this.#runOf(entry), { status, endMs, error: error && withoutStack(error) });
        return;
      }
      case 'step-start': {
        const { number, kind, name } = entry.step;
        const span = spanOf(stepIdOf(this.address.workflowId, number), kind, name, entry.timeMs);
        if (kind === 'signal') span.status = 'waiting';
        this.#steps.set(number, span);
        this.#runOf(entry).steps.push(span);
      }
    }
  }

  #takeOfStep(entry: Entry): void {
    const number = 'step' in entry ? entry.step.number : 'number' in entry ? entry.number : -1;
    const span = this.#steps.get(number);
    if (!span) return;
    switch (entry.type) {
      case 'attempt-start':
        span.attempts++;
        break;
      case 'answer':
        Object.assign(span, addSpend(span, entry.result.spend));
        break;
      case 'attempt-failure':
        Object.assign(span, addSpend(span, entry.failure.spend));
        if (entry.failure.kind !== 'cancelled') span.failures.push(withoutStack(entry.failure.error));
        break;
      case 'child-start':
        this.children.set(span, entry.child);
        break;
      case 'parked':
        span.status = 'waiting';
        break;
      case 'approval-request':
        Object.assign(span, { status: 'waiting', approval: 'pending' });
        break;
      case 'approval-response':
        Object.assign(span, { status: 'running', approval: entry.approved ? 'approved' : 'denied' });
        break;
      case 'step-end': {
        const { error } = entry.outcome;
        const failure = /Cancelled/.test(error?.name ?? '') ? 'cancelled' : 'failed';
        span.status = !error ? 'completed' : span.approval === 'denied' ? 'denied' : failure;
        if (span.approval === 'pending') delete span.approval;
        Object.assign(span, entry.spend, { endMs: entry.timeMs, error: error && withoutStack(error) });
      }
    }
  }
}
