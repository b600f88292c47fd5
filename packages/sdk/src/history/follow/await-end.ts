import type { RunAddress } from '../../protocol/stored/ids.js';
import type { Entry } from '../decode/entries.js';
import { EventPayloads, type RunEnd } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { lookAt } from './locate.js';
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
  let execution = start;
  let index = from;
  const isLast = ({ type, turn: its }: Entry): boolean =>
    type === 'continued' || (type === 'run-end' && its === turn);
  const look = ({ entries }: { entries: Entry[] }): Entry | undefined => {
    while (index < entries.length && !isLast(entries[index]!)) index++;
    return entries[index];
  };
  for (;;) {
    const last = (await tails.until(execution, look, { signal }))!;
    if (last.type !== 'continued') return last as RunEnd;
    execution = { workflowId: start.workflowId, executionId: last.executionId };
    index = 0;
  }
}

/** Only the closing events are read. */
async function awaitClose({ source }: Tails, workflowId: string, signal?: AbortSignal): Promise<RunEnd> {
  for (let executionId: string | undefined; ;) {
    const event = await source.closeEvent({ workflowId, executionId }, signal);
    const end = await new EventPayloads(source, workflowId).runEnd(event);
    if (end) return end;
    executionId = event.workflowExecutionContinuedAsNewEventAttributes!.newExecutionRunId!;
  }
}
