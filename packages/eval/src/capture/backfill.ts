import { ConnectionError } from '@perdure/sdk/client';
import {
  type Link,
  listExecutions,
  messageOf,
  openedOf,
  runIdOf,
  type Snapshot,
} from '@perdure/sdk/internal';
import { EvalDatabaseError } from '../database/database.js';
import { CAPTURE_TIMEOUT_MS, type Capturer } from './capturer.js';

export interface BackfillResult {
  /** Runs that were missing, and are stored now. */
  captured: number;
  /** Runs that were stored already, or that `redact` left out. */
  skipped: number;
  /** Runs that could not be read or redacted. Each is logged. */
  failed: number;
}

const AT_ONCE = 4;

/** Captures the finished runs and turns of a task queue that Temporal still has, and the database lacks. */
export async function backfill(link: Link, capturer: Capturer, since?: Date): Promise<BackfillResult> {
  const { namespace, logger } = link.settings;
  await capturer.assertAllowed(link);
  const result: BackfillResult = { captured: 0, skipped: 0, failed: 0 };

  async function tolerating(id: string, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (error instanceof EvalDatabaseError || error instanceof ConnectionError) throw error;
      result.failed++;
      logger.warn(`Run "${id}" cannot be captured: ${messageOf(error)}`);
    }
  }

  async function captureEndsIn(snapshot: Snapshot): Promise<void> {
    const { workflowId } = snapshot.execution;
    const isHost = openedOf(snapshot).envelope.host !== undefined;
    const ends = snapshot.entries.filter(
      ({ type, turn }) => type === 'run-end' && isHost === (turn !== undefined),
    );
    for (const { turn, timeMs } of ends) {
      const id = runIdOf({ workflowId, turn });
      const finishedAt = new Date(timeMs);
      if (since && finishedAt < since) continue;
      await tolerating(id, async () => {
        const signal = AbortSignal.timeout(CAPTURE_TIMEOUT_MS);
        const isNew =
          !(await capturer.store.has({ namespace, id, finishedAt })) &&
          (await capturer.capture(link, { workflowId, turn }, signal, snapshot));
        result[isNew ? 'captured' : 'skipped']++;
      });
    }
  }

  // An open session or service has turns that are finished.
  const closed = since ? `CloseTime >= '${since.toISOString()}'` : "ExecutionStatus != 'Running'";
  const executions = listExecutions(link, `ExecutionStatus = 'Running' OR ${closed}`);
  async function drain(): Promise<void> {
    for await (const execution of executions)
      await tolerating(execution.workflowId, async () => captureEndsIn(await soFar(link, execution)));
  }
  await Promise.all(Array.from({ length: AT_ONCE }, drain));
  return result;
}

/** All that has happened in an execution by now. */
async function soFar({ tails, source }: Link, execution: Snapshot['execution']): Promise<Snapshot> {
  const { executionId, eventCount } = await source.latest(execution.workflowId);
  const isRead = (tail: Snapshot & { isComplete: boolean }): boolean =>
    tail.isComplete || (executionId === execution.executionId && tail.lastEventId >= eventCount);
  return (await tails.until(execution, (tail) => (isRead(tail) ? tail : undefined)))!;
}
