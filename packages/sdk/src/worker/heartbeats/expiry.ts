import type { Info } from '@temporalio/activity';
import type { Namespace } from '../../backend/backend.js';
import { GRPC, grpcCodeOf } from '../../connection/grpc.js';

const ASK_TIMEOUT_MS = 5_000;

/**
 * Whether an attempt is old enough to have timed out before it began, as those are that a worker
 * was handed while it was frozen. Half the timeout allows for clocks that differ.
 */
export function mayHaveExpired({ currentAttemptScheduledTimestampMs, heartbeatTimeoutMs }: Info): boolean {
  return Date.now() - currentAttemptScheduledTimestampMs > (heartbeatTimeoutMs || Infinity) / 2;
}

/**
 * Throws if Temporal has given the attempt up, since the run has then gone on without it.
 * With no answer, the attempt goes ahead.
 */
export async function assertNotExpired(
  { temporal, settings }: Namespace,
  { taskToken }: Info,
): Promise<void> {
  const { namespace } = settings;
  try {
    await temporal.withDeadline(Date.now() + ASK_TIMEOUT_MS, () =>
      temporal.workflowService.recordActivityTaskHeartbeat({ namespace, taskToken }),
    );
  } catch (error) {
    if (grpcCodeOf(error) === GRPC.notFound) throw new Error('The attempt timed out before it began.');
  }
}
