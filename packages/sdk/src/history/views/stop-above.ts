import { parseStepId } from '../../protocol/stored/ids.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import { openedOf, type Snapshot } from '../follow/locate.js';
import type { Tails } from '../follow/tails.js';
import { foldState } from './state.js';

/**
 * Whether an ancestor of a run has been told to stop. Workers pass that down level by level, so the run
 * itself may not have heard yet.
 */
export async function stopAbove(
  tails: Tails,
  workflowId: string,
): Promise<'cancel' | 'interrupt' | undefined> {
  const parentId = parseStepId(workflowId)?.workflowId;
  if (parentId === undefined) return undefined;
  const parent = await unlessNotFound(
    tails.current(parentId, (tail) => {
      const child = [...foldState(tail).children.values()].find((each) => each.workflowId === workflowId);
      const { isInterrupted } = foldState(tail, child?.turn);
      return child && { isCancelled: child.isDoomed || isOverdue(tail), isInterrupted };
    }),
  );
  // A child that was left running hears no more from above.
  if (!parent) return undefined;
  if (parent.isCancelled) return 'cancel';
  const above = await stopAbove(tails, parentId);
  return above ?? (parent.isInterrupted ? 'interrupt' : undefined);
}

/** A run's timeout is recorded only once a worker sees it. */
function isOverdue(tail: Snapshot): boolean {
  const { timeoutMs = Infinity, deadlineMs = tail.entries[0]!.timeMs + timeoutMs } = openedOf(tail).envelope;
  return Date.now() >= deadlineMs;
}
