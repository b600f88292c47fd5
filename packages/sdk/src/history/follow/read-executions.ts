import { HistoryExpiredError } from '../../protocol/errors/index.js';
import type { RunAddress } from '../../protocol/stored/ids.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { firstExecutionOf, type Snapshot } from './locate.js';
import type { Tails } from './tails.js';
import { nextTry } from './tries.js';

/**
 * A run's executions, oldest first, up to now. Unlike a stream, it ends for a run that is open.
 * Where older ones have expired it gives `'expired'`, and goes on with the newest.
 *
 * @param start For a child: the execution that its parent started. Later tries are then left out.
 */
export async function* readExecutions(
  tails: Tails,
  address: RunAddress,
  start?: ExecutionAddress,
): AsyncGenerator<Snapshot | 'expired'> {
  const { workflowId } = address;
  let next: ExecutionAddress | undefined = start ?? (await firstExecutionOf(tails, address));
  const newest = await tails.current<Snapshot>(workflowId, (tail) => tail);
  try {
    while (next.executionId !== newest.execution.executionId) {
      const snapshot = await tails.upTo(next);
      yield snapshot;
      const last = snapshot.entries.at(-1);
      if (last?.type === 'continued') next = { workflowId, executionId: last.executionId };
      else next = start ? undefined : await nextTry(tails, next);
      if (!next) return;
    }
  } catch (error) {
    if (!(error instanceof HistoryExpiredError)) throw error;
    yield 'expired';
  }
  yield newest;
}
