import { CancellationScope, type ChildWorkflowHandle, startChild, type Workflow } from '@temporalio/workflow';
import { type Budget, NO_SPEND, type Spend, subtractSpend } from '../../protocol/api/usage.js';
import { LimitExceededError } from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import { readRunFailure } from '../../protocol/stored/failures.js';
import { maybeRecord, toRecord } from '../../protocol/stored/records.js';
import {
  type AgentRef,
  type ChildResult,
  type Envelope,
  INTERRUPT_SIGNAL,
  type JournalEntry,
  RESUME_SIGNAL,
  SPARE_SIGNAL,
  type Steer,
  UNATTENDED_SIGNAL,
} from '../../protocol/stored/run-records.js';
import { MAX_CHILD_DEPTH } from '../../protocol/util/limits.js';
import { packPlain, unpack } from '../../protocol/util/values.js';
import { onTopOf, type Share } from '../run/ledger.js';
import type { Run } from '../run/run.js';
import { detachedScope, type Step } from '../run/step.js';
import { label } from './attempts.js';

type Handle = ChildWorkflowHandle<Workflow>;

export interface Child {
  name: string;
  input: unknown;
  /** The child's own, where it is known. It takes no larger share than that. */
  budget?: Budget;
  /** How to find a delegate that is registered nowhere. */
  agent?: AgentRef;
  onStart?(id: string): void;
}

/** Runs a child within its step, on a share of the budget, and counts its spend however it ends. */
export async function runChild(run: Run, step: Step, child: Child): Promise<unknown> {
  const depth = (run.host.envelope.parent?.depth ?? 0) + 1;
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
    // A child that had continued as new is retried with the input that it had then.
    const { carried, input } = (await earlierTryOf(run, step)) ?? { input: child.input };
    const { sessionId, waiters } = run.options;
    const envelope: Envelope = {
      budget: share.granted && onTopOf(share.granted, carried?.spend),
      userId: run.userId,
      trace: run.trace,
      parent: {
        runId: run.id,
        step: step.header,
        depth,
        sessionId,
        state: run.state,
        waiters: step.whenLeft === 'abandon' ? undefined : waiters,
        agent: child.agent,
      },
      carried,
    };
    const scope = detachedScope();
    const handle = await start(run, step, scope, child.name, input, envelope);
    child.onStart?.(handle.workflowId);
    return await awaitChild(run, step, scope, handle, carried?.spend);
  } finally {
    run.ledger.release(share);
  }
}

/** `retry()` brings it along. Code that starts over within one execution has to ask. */
async function earlierTryOf({ attempt, host }: Run, step: Step): Promise<JournalEntry['child']> {
  if (!step.earlier || step.earlier.child || attempt === 1) return step.earlier?.child;
  return host.worker.ask('carryOver', { workflowId: step.stableId(host.workflowId) });
}

async function start(
  run: Run,
  step: Step,
  scope: CancellationScope,
  name: string,
  input: unknown,
  envelope: Envelope,
): Promise<Handle> {
  const subject = `The input of "${name}"`;
  const args = [packPlain(input, subject), toRecord(envelope)];
  const delivered = await run.outbox.turn(await run.outbox.fit(args, subject));
  step.throwIfStopped();
  const handle = await scope.run(() =>
    startChild(name, {
      workflowId: step.stableId(run.host.workflowId),
      args,
      staticSummary: `run ${label(name)}`,
      parentClosePolicy: step.whenLeft === 'abandon' ? 'ABANDON' : 'TERMINATE',
    }),
  );
  step.isOpened = true;
  delivered();
  return handle;
}

async function awaitChild(
  run: Run,
  step: Step,
  scope: CancellationScope,
  handle: Handle,
  spentBefore?: Spend,
): Promise<unknown> {
  const { steering } = run;
  let told: Promise<unknown> = Promise.resolve();
  // One at a time, since signals that leave together may arrive in any order. One fails only if the child has ended.
  const inTurn = (send: () => Promise<void>): Promise<unknown> =>
    (told = told.then(() => CancellationScope.nonCancellable(send)).catch(() => {}));
  // Chosen as it leaves, since a resume that is out of date would let the child start a step.
  const forward = (): unknown =>
    inTurn(() => handle.signal(steering.isInterrupted ? INTERRUPT_SIGNAL : RESUME_SIGNAL));
  if (steering.isInterrupted) forward();
  // One that may outlive the turn is not left with it.
  let sharesFate = step.whenLeft !== 'abandon';
  void steering.whenUnattended.then(
    (reason) => sharesFate && inTurn(() => handle.signal(UNATTENDED_SIGNAL, { reason } satisfies Steer)),
  );

  const abandoned = step.scope.cancelRequested.catch(async () => {
    if (step.whenLeft === 'abandon' && !step.isStopped) return;
    // Only a user's cancel cuts off a tool that must not run twice.
    if (!step.isCancelled || steering.isSparing) await inTurn(() => handle.signal(SPARE_SIGNAL));
    scope.cancel();
    await new Promise(() => {});
  });

  let ending: { returned: unknown } | void;
  try {
    const result = handle.result().then((returned: unknown) => ({ returned }));
    ending = await steering.watching(forward, () => Promise.race([result, abandoned]));
  } catch (thrown) {
    const { workflowId } = handle;
    const { error, spend } = readRunFailure(thrown, workflowId);
    step.addSpend(
      subtractSpend(spend ?? (await run.host.worker.ask('childSpend', { workflowId })), spentBefore),
    );
    throw fromErrorRecord(error);
  } finally {
    sharesFate = false;
  }
  if (!ending) {
    step.isAbandoned = true;
    const outcome = { output: undefined };
    return run.outbox.record({
      type: 'step-end',
      step: step.header,
      outcome,
      spend: NO_SPEND,
      abandoned: true,
    });
  }
  // A plain Temporal workflow returns its output bare.
  const result = maybeRecord<ChildResult>(ending.returned);
  if (!result) return unpack(ending.returned);
  step.addSpend(subtractSpend(result.spend, spentBefore));
  run.patchState(result.statePatch);
  return result.output;
}
