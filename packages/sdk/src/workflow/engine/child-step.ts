import { CancellationScope, type ChildWorkflowHandle, startChild, type Workflow } from '@temporalio/workflow';
import { fromErrorRecord } from '../../protocol/error-record.js';
import { LimitExceededError } from '../../protocol/errors.js';
import { readRunFailure } from '../../protocol/failures.js';
import { MAX_CHILD_DEPTH } from '../../protocol/limits.js';
import { maybeRecord, toRecord } from '../../protocol/records.js';
import {
  type AgentRef,
  type ChildResult,
  type Envelope,
  INTERRUPT_SIGNAL,
  RESUME_SIGNAL,
} from '../../protocol/run-records.js';
import { type Budget, subtractSpend } from '../../protocol/usage.js';
import { packPlain, unpack } from '../../protocol/values.js';
import { label } from './attempts.js';
import { onTopOf, type Share } from './ledger.js';
import type { Run } from './run.js';
import type { Step } from './step.js';

export interface Child {
  name: string;
  input: unknown;
  /** The child's own, where it is known. It takes no larger share than that. */
  budget?: Budget;
  /** How to find a delegate that is registered nowhere. */
  agent?: AgentRef;
}

/** Runs a child within its step, on a share of the budget, and counts its spend however it ends. */
export async function runChild(run: Run, step: Step, child: Child): Promise<unknown> {
  const depth = (run.envelope.parent?.depth ?? 0) + 1;
  if (depth > MAX_CHILD_DEPTH) {
    throw new LimitExceededError(
      `"${child.name}" would run ${depth} levels deep, and the limit is ${MAX_CHILD_DEPTH}. ` +
        'Look for agents that delegate to each other in a circle.',
    );
  }
  const share: Share = { cap: child.budget };
  try {
    await run.steering.untilResumed();
    await run.ledger.grant(share);
    const carried = step.earlier?.child;
    const envelope: Envelope = {
      budget: share.granted && onTopOf(share.granted, carried?.spend),
      userId: run.userId,
      parent: {
        runId: run.id,
        step: step.header,
        depth,
        sessionId: run.envelope.parent?.sessionId,
        agent: child.agent,
      },
      carried,
    };
    return await awaitChild(run, step, await start(run, step, child, envelope));
  } finally {
    run.ledger.release(share);
  }
}

async function start(
  run: Run,
  step: Step,
  child: Child,
  envelope: Envelope,
): Promise<ChildWorkflowHandle<Workflow>> {
  const subject = `The input of "${child.name}"`;
  const args = [packPlain(child.input, subject), toRecord(envelope)];
  const delivered = await run.outbox.turn(await run.outbox.fit(args, subject));
  const handle = await startChild(child.name, {
    workflowId: step.stableId(run.id),
    args,
    staticSummary: `run ${label(child.name)}`,
  });
  step.isOpened = true;
  delivered();
  return handle;
}

async function awaitChild(run: Run, step: Step, handle: ChildWorkflowHandle<Workflow>): Promise<unknown> {
  const spentBefore = step.earlier?.child?.spend;
  const forward = (): void => {
    const signal = run.steering.isInterrupted ? INTERRUPT_SIGNAL : RESUME_SIGNAL;
    // It fails only for a child that has just ended.
    CancellationScope.nonCancellable(() => handle.signal(signal)).catch(() => {});
  };
  if (run.steering.isInterrupted) forward();

  let returned: unknown;
  try {
    returned = await run.steering.watching(forward, () => handle.result());
  } catch (thrown) {
    const { workflowId } = handle;
    const { error, spend = await run.worker.ask('childSpend', { workflowId }) } = readRunFailure(
      thrown,
      workflowId,
    );
    step.addSpend(subtractSpend(spend, spentBefore));
    throw fromErrorRecord(error);
  }
  // A plain Temporal workflow returns its output bare.
  const result = maybeRecord<ChildResult>(returned);
  if (!result) return unpack(returned);
  step.addSpend(subtractSpend(result.spend, spentBefore));
  return result.output;
}
