import type { RunEvent } from '../../protocol/api/events.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { decodeCursor, encodeCursor } from './cursor.js';
import { Follower } from './follower.js';
import { lookAt, firstExecutionOf } from './locate.js';
import { type Tails, Wakeup } from './tails.js';
import { nextTry } from './tries.js';

export interface StreamFrom {
  after?: string;
  /** The execution in which the run starts, if that is known. */
  start?: ExecutionAddress;
}

/** The events of a run and its descendants, from the start or after a cursor, until the run ends. */
export async function* streamEvents(
  tails: Tails,
  address: RunAddress,
  { after, start }: StreamFrom,
  signal: AbortSignal,
): AsyncGenerator<RunEvent, void> {
  const { workflowId, turn } = address;
  const runId = runIdOf(address);
  const wakeup = new Wakeup();
  const watcher = { notify: wakeup.notify, wantsPreviews: true };
  signal.addEventListener('abort', wakeup.notify);
  const position = after === undefined ? undefined : decodeCursor(runId, after);
  const execution = position
    ? { workflowId, executionId: position[0] }
    : (start ?? (await firstExecutionOf(tails, address)));

  let follower = new Follower(tails, watcher, execution, position, turn);
  try {
    while (!signal.aborted) {
      const event = follower.next();
      if (event) yield { ...event, cursor: encodeCursor(runId, follower.position) };
      else if (!follower.end) await wakeup.next();
      else if (follower.end.status !== 'failed') return;
      else if (turn !== undefined) {
        if (!(await isRetried(tails, address, follower))) return;
        follower.reopen();
      } else {
        const retry = await nextTry(tails, follower.execution);
        if (!retry) return;
        follower = new Follower(tails, watcher, retry);
      }
    }
  } finally {
    follower.release();
  }
}

/** Whether the turn was queued again after the end that the follower has come to. */
function isRetried(
  tails: Tails,
  address: RunAddress,
  { position: [executionId, eventId] }: Follower,
): Promise<boolean> {
  return lookAt(
    tails,
    address,
    ({ execution, entries }) =>
      execution.executionId !== executionId ||
      entries.some(
        ({ type, turn, place }) => type === 'queued' && turn === address.turn && place[0] > eventId,
      ),
  );
}
