import type { Namespace } from '../../backend/backend.js';
import { wireTimeToMs } from '../../connection/wire-time.js';

const QUEUE_TYPES = { workflow: 1, activity: 2 };

/** A worker polls at least once a minute. Temporal goes on listing a dead worker for five minutes. */
const ALIVE_MS = 70_000;

const CALL_TIMEOUT_MS = 10_000;

/** How many workers have polled a task queue lately. */
export async function countPollers(
  { temporal, settings }: Namespace,
  name: string,
  type: keyof typeof QUEUE_TYPES = 'workflow',
): Promise<number> {
  const request = { namespace: settings.namespace, taskQueue: { name }, taskQueueType: QUEUE_TYPES[type] };
  const { pollers } = await temporal.withDeadline(Date.now() + CALL_TIMEOUT_MS, () =>
    temporal.workflowService.describeTaskQueue(request),
  );
  return pollers.filter(({ lastAccessTime }) => Date.now() - wireTimeToMs(lastAccessTime) < ALIVE_MS).length;
}
