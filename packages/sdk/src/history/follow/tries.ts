import type { Opened } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { afterResets } from '../source/resets.js';
import type { Tails } from './tails.js';

/** The first execution of each try of a run, oldest first. A run has one try, and one more for each `retry()`. */
async function triesOf(tails: Tails, execution: ExecutionAddress): Promise<ExecutionAddress[]> {
  const { envelope, firstExecutionId } = await openingOf(tails, execution);
  const ids = [...(envelope.carried?.tries ?? []), firstExecutionId];
  return ids.map((executionId) => ({ workflowId: execution.workflowId, executionId }));
}

async function openingOf(tails: Tails, execution: ExecutionAddress): Promise<Opened> {
  return (await tails.until(execution, ({ entries }) => entries[0])) as Opened;
}

/** Where a reader starts. After a reset that is the copy, so the reader sees nothing of what was abandoned. */
export async function firstTry(tails: Tails, workflowId: string): Promise<ExecutionAddress> {
  const { executionId } = await tails.anyOf(workflowId);
  const { envelope, isContinued, firstExecutionId } = await openingOf(tails, { workflowId, executionId });
  const [first = isContinued && firstExecutionId] = envelope.carried?.tries ?? [];
  return first ? afterResets(tails.source, { workflowId, executionId: first }) : { workflowId, executionId };
}

/** The try that followed the one that ended with this execution, if the run was retried. */
export async function nextTry(tails: Tails, ended: ExecutionAddress): Promise<ExecutionAddress | undefined> {
  const latest = await tails.source.latest(ended.workflowId);
  if (latest.executionId === ended.executionId) return undefined;
  const [before, all] = await Promise.all([triesOf(tails, ended), triesOf(tails, latest)]);
  // The id may have been taken by an unrelated run since.
  const next = all[0]!.executionId === before[0]!.executionId ? all[before.length] : undefined;
  return next && afterResets(tails.source, next);
}
