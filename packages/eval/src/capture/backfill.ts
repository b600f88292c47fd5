import { ConnectionError } from '@perdure/sdk/client';
import { type Backend, listExecutions, messageOf, runIdOf } from '@perdure/sdk/internal';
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

const CONCURRENCY = 4;

/** Captures the finished runs and turns of a task queue that Temporal still has, and the database lacks. */
export async function backfill(backend: Backend, capturer: Capturer, since?: Date): Promise<BackfillResult> {
  const { namespace, logger } = backend.settings;
  await capturer.assertAllowed(backend);
  const result: BackfillResult = { captured: 0, skipped: 0, failed: 0 };

  async function countingFailure(id: string, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (error instanceof EvalDatabaseError || error instanceof ConnectionError) throw error;
      result.failed++;
      logger.warn(`Run "${id}" cannot be captured: ${messageOf(error)}`);
    }
  }

  async function captureEndsIn(execution: { workflowId: string; executionId: string }): Promise<void> {
    for (const { address, endMs, origin } of await backend.history.endedRuns(execution)) {
      const id = runIdOf(address);
      const finishedAt = new Date(endMs);
      if (since && finishedAt < since) continue;
      await countingFailure(id, async () => {
        const signal = AbortSignal.timeout(CAPTURE_TIMEOUT_MS);
        const isNew =
          !(await capturer.store.has({ namespace, id, finishedAt })) &&
          (await capturer.capture(backend, address, signal, await origin()));
        result[isNew ? 'captured' : 'skipped']++;
      });
    }
  }

  // An open session or service has turns that are finished.
  const closed = since ? `CloseTime >= '${since.toISOString()}'` : "ExecutionStatus != 'Running'";
  const executions = listExecutions(backend, `ExecutionStatus = 'Running' OR ${closed}`);
  async function drain(): Promise<void> {
    for await (const execution of executions)
      await countingFailure(execution.workflowId, () => captureEndsIn(execution));
  }
  await Promise.all(Array.from({ length: CONCURRENCY }, drain));
  return result;
}
