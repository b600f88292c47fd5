import type { RunEvent } from '../protocol/events.js';
import { decodeCursor, encodeCursor } from './cursor.js';
import { Follower } from './follower.js';
import { type Tails, Wakeup } from './tails.js';
import { firstTry, nextTry } from './tries.js';

/** The events of a run and its descendants, from the start or after a cursor, until the run ends. */
export async function* streamEvents(
  tails: Tails,
  workflowId: string,
  after: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<RunEvent, void> {
  const wakeup = new Wakeup();
  const watcher = { notify: wakeup.notify, wantsPreviews: true };
  signal.addEventListener('abort', wakeup.notify);
  const position = after === undefined ? undefined : decodeCursor(workflowId, after);
  const start = position ? { workflowId, executionId: position[0] } : await firstTry(tails, workflowId);

  let follower = new Follower(tails, watcher, start, position);
  try {
    while (!signal.aborted) {
      const event = follower.next();
      if (event) yield { ...event, cursor: encodeCursor(workflowId, follower.position) };
      else if (!follower.end) await wakeup.next();
      else {
        const retry = follower.end.status === 'failed' && (await nextTry(tails, follower.execution));
        if (!retry) return;
        follower = new Follower(tails, watcher, retry);
      }
    }
  } finally {
    follower.release();
  }
}
