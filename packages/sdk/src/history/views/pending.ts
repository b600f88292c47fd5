import { wireTimeToMs } from '../../connection/wire-time.js';
import type { Tails } from '../follow/tails.js';
import { EventPayloads } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';

/** Open timers are sought only so far back. */
const MAX_EVENTS = 2_000;

const SCHEDULED = 1;

/** What only Temporal knows of an open execution, since it is no part of the run's own story. */
export interface Pending {
  /** Since when a workflow task has waited for a worker. */
  unclaimedSinceMs?: number;
  /** Why workers cannot get through the present workflow task. */
  taskFailure?: string;
  /** By attempt id: the activities that wait for a worker. */
  unclaimed: Map<string, { sinceMs: number; taskQueue?: string }>;
  /** Newest first. */
  timers: { summary: string; firesAtMs: number }[];
}

export async function readPending({ source }: Tails, execution: ExecutionAddress): Promise<Pending> {
  const { workflowId } = execution;
  const { pendingWorkflowTask: task, pendingActivities } = await source.describe(execution);
  const pending: Pending = { unclaimed: new Map(), timers: [] };
  if (task?.state === SCHEDULED) pending.unclaimedSinceMs = wireTimeToMs(task.scheduledTime);
  for (const { state, activityId, scheduledTime, activityOptions } of pendingActivities ?? []) {
    const taskQueue = activityOptions?.taskQueue?.name ?? undefined;
    if (state === SCHEDULED)
      pending.unclaimed.set(activityId!, { sinceMs: wireTimeToMs(scheduledTime), taskQueue });
  }

  const closedTimers = new Set<string>();
  let isPastTask = !task;
  let count = 0;
  for await (const event of source.backwards(execution)) {
    if (++count > MAX_EVENTS) break;
    isPastTask ||= Boolean(event.workflowTaskCompletedEventAttributes);
    // Temporal records only the first of a task's failures. The server's own mostly pass at the next attempt.
    const failure = event.workflowTaskFailedEventAttributes?.failure;
    if (!isPastTask && failure && (!failure.serverFailureInfo || Number(task?.attempt) > 2))
      pending.taskFailure ??= await new EventPayloads(source, workflowId).message(failure);

    const closed = event.timerFiredEventAttributes ?? event.timerCanceledEventAttributes;
    if (closed) closedTimers.add(closed.timerId!);
    const timer = event.timerStartedEventAttributes;
    if (!timer || closedTimers.has(timer.timerId!)) continue;
    pending.timers.push({
      summary: (await source.decode<string | undefined>(event.userMetadata?.summary, workflowId)) ?? '',
      firesAtMs: wireTimeToMs(event.eventTime) + wireTimeToMs(timer.startToFireTimeout),
    });
  }
  return pending;
}
