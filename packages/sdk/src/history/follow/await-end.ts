import { RunNotFoundError } from '../../protocol/errors/index.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import type { Entry } from '../decode/entries.js';
import { EventPayloads, type RunEnd } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { isEndedByReset } from '../source/resets.js';
import { lookAt, type Snapshot } from './locate.js';
import type { Tails } from './tails.js';

/** Waits for the end of a run's present try. */
export async function awaitEnd(tails: Tails, address: RunAddress, signal?: AbortSignal): Promise<RunEnd> {
  const { workflowId, turn } = address;
  if (turn === undefined) return awaitClose(tails, workflowId, signal);
  const { execution, from } = await lookAt(tails, address, (snapshot) => ({
    execution: snapshot.execution,
    from: snapshot.entries.findLastIndex((entry) => entry.type === 'queued' && entry.turn === turn) + 1,
  }));
  return awaitTurnEnd(tails, execution, turn, { from, signal });
}

/** Waits for a turn that is open in that execution, or that ended in it after the entry at `from`. */
export async function awaitTurnEnd(
  tails: Tails,
  start: ExecutionAddress,
  turn: number,
  { from = 0, signal }: { from?: number; signal?: AbortSignal },
): Promise<RunEnd> {
  let read: Entry[] | undefined;
  let index = from;
  const look = ({ entries }: Snapshot, isLater: boolean): RunEnd | undefined => {
    if (isLater && entries !== read) index = 0;
    read = entries;
    for (; index < entries.length; index++) {
      const entry = entries[index]!;
      if (entry.type === 'run-end' && entry.turn === turn) return entry;
    }
    return undefined;
  };
  const end = await tails.untilFollowing(start, look, { signal });
  // A reset may have left its message out.
  if (!end) throw new RunNotFoundError(runIdOf({ workflowId: start.workflowId, turn }));
  return end;
}

/** Only the closing events are read. */
async function awaitClose({ source }: Tails, workflowId: string, signal?: AbortSignal): Promise<RunEnd> {
  for (let executionId: string | undefined; ;) {
    const event = await source.closeEvent({ workflowId, executionId }, signal);
    const end = await new EventPayloads(source, workflowId).runEnd(event);
    if (end && !isEndedByReset(event)) return end;
    // After a reset, the workflow's newest execution is asked for again.
    executionId = event.workflowExecutionContinuedAsNewEventAttributes?.newExecutionRunId ?? undefined;
  }
}
