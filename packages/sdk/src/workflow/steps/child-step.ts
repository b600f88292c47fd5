import { CancellationScope, type ChildWorkflowHandle, startChild, type Workflow } from '@temporalio/workflow';
import { NO_SPEND, type Spend, subtractSpend } from '../../protocol/api/usage.js';
import { type Budget, LimitExceededError } from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import { readRunFailure } from '../../protocol/stored/failures.js';
import { packPlain, unpack } from '../../protocol/stored/pack.js';
import { maybeRecord, toRecord } from '../../protocol/stored/records.js';
import type { AgentRef, ChildResult, Envelope, JournalEntry } from '../../protocol/stored/run-records.js';
import {
  INTERRUPT_SIGNAL,
  RESUME_SIGNAL,
  GRACEFUL_SIGNAL,
  type Steer,
  UNATTENDED_SIGNAL,
} from '../../protocol/stored/signals.js';
import { MAX_CHILD_DEPTH } from '../../protocol/util/limits.js';
import { onTopOf, type Share } from '../run/ledger.js';
import type { Run } from '../run/run.js';
import { detachedScope, type Step } from '../run/step.js';
import { label } from './attempts.js';

type Handle = ChildWorkflowHandle<Workflow>;

export interface Child {
  name: string;
  input: unknown;
  /** The child's own budget, where it is known. The child takes no larger share than that. */
  budget?: Budget;
  /** Whether some worker is known to have its definition. A bare name may be misspelt. */
  isKnown: boolean;
  /** How to find a delegate that is registered nowhere. */
  agent?: AgentRef;
  onStart?(id: string): void;
}

/** Runs a child within its step, on a share of the budget, and counts its spend however it ends. */
export async function runChild(run: Run, step: Step, child: Child): Promise<unknown> {
  const depth = (run.execution.envelope.parent?.depth ?? 0) + 1;
  if (depth > MAX_CHILD_DEPTH) {
    throw new LimitExceededError(
      `"${child.name}" would run ${depth} levels deep, and the limit is ${MAX_CHILD_DEPTH}. ` +
        'Look for agents that delegate to each other in a circle.',
    );
  }
  run.execution.assertIdsFit(step.stableId(run.execution.workflowId), child.name);
  const share: Share = { cap: child.budget };
  try {
    await run.lifecycle.untilResumed();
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
        waiters: step.mayOutliveRun ? undefined : waiters,
        agent: child.agent,
        isKnown: child.isKnown || undefined,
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

/** What the child had finished in an earlier try. `retry()` brings that along, but code that starts over within one execution has to ask. */
async function earlierTryOf({ journal, execution }: Run, step: Step): Promise<JournalEntry['child']> {
  if (!step.earlier || step.earlier.child || journal.generation === 1) return step.earlier?.child;
  return execution.worker.ask('carryOver', { workflowId: step.stableId(execution.workflowId) });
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
  const delivered = await run.outbox.reserve(await run.outbox.fit(args, subject));
  step.throwIfStopped();
  const handle = await scope.run(() =>
    startChild(name, {
      workflowId: step.stableId(run.execution.workflowId),
      args,
      staticSummary: `run ${label(name)}`,
      parentClosePolicy: step.mayOutliveRun ? 'ABANDON' : 'TERMINATE',
    }),
  );
  step.isRecorded = true;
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
  const { lifecycle } = run;
  const isInterrupted = (): boolean => lifecycle.phase === 'interrupted';
  let told: Promise<unknown> = Promise.resolve();
  // Signals that leave together may arrive in any order, so each waits for the last. They fail only if the child has ended.
  const inOrder = (send: () => Promise<void>): Promise<unknown> =>
    (told = told.then(() => CancellationScope.nonCancellable(send)).catch(() => {}));
  // The signal is chosen as it leaves, since a resume that is out of date would let the child start a step.
  const forward = (): unknown =>
    inOrder(() => handle.signal(isInterrupted() ? INTERRUPT_SIGNAL : RESUME_SIGNAL));
  if (isInterrupted()) forward();
  // A child that may outlive the turn keeps its approvals when the turn's user leaves.
  let sharesFate = !step.mayOutliveRun;
  void run.approvals.whenUnattended.then(
    (reason) => sharesFate && inOrder(() => handle.signal(UNATTENDED_SIGNAL, { reason } satisfies Steer)),
  );

  const abandoned = step.scope.cancelRequested.catch(async () => {
    if (step.mayOutliveRun) return;
    // Only a user's cancel cuts off a tool that must not run twice.
    if (!step.isCancelled || lifecycle.isGraceful) await inOrder(() => handle.signal(GRACEFUL_SIGNAL));
    scope.cancel();
    await new Promise(() => {});
  });

  let ending: { returned: unknown } | void;
  try {
    const result = handle.result().then((returned: unknown) => ({ returned }));
    ending = await lifecycle.watching(forward, () => Promise.race([result, abandoned]));
  } catch (thrown) {
    const { workflowId } = handle;
    const { error, spend } = readRunFailure(thrown, workflowId);
    step.addSpend(
      subtractSpend(spend ?? (await run.execution.worker.ask('childSpend', { workflowId })), spentBefore),
    );
    throw fromErrorRecord(error);
  } finally {
    sharesFate = false;
  }
  if (!ending) {
    step.notes.abandoned = true;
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
