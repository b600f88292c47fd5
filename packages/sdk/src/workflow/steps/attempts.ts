import {
  ActivityCancellationType,
  type ActivityOptions,
  CancellationScope,
  getRandomStream,
  scheduleActivity,
  sleep,
} from '@temporalio/workflow';
import { type RetryOptions, retryDelayMs } from '../../protocol/api/retry.js';
import { readAttemptFailure } from '../../protocol/stored/failures.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import {
  type Attempt,
  type AttemptFailure,
  attemptIdOf,
  isPaid,
} from '../../protocol/stored/step-records.js';
import { HEARTBEAT_TIMEOUT_MS } from '../../protocol/util/limits.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';

export type AttemptOutcome<Result> = { result: Result; failure?: undefined } | { failure: AttemptFailure };

/** How often a step is tried again, beyond its `maxAttempts`, because its worker went away. */
const MAX_WORKER_CHANGES = 10;

/**
 * Makes attempts until one succeeds or none is left. Each attempt is an activity of its own, so it shows in
 * history with its spend, and the pause before the next is a durable timer.
 */
export async function withRetries<Result>(
  run: Run,
  step: Step,
  retry: RetryOptions & { maxAttempts: number },
  attempt: (wasBlocked: boolean) => Promise<AttemptOutcome<Result>>,
): Promise<AttemptOutcome<Result>> {
  const { worker } = run.execution;
  const counts = { failures: 0, workerChanges: 0, blocks: 0 };
  for (;;) {
    await run.lifecycle.untilResumed();
    const outcome = await attempt(counts.blocks > 0);
    const { failure } = outcome;
    if (!failure && counts.blocks > 0) worker.handOvers.settle();
    if (!failure) return outcome;
    step.addSpend(failure.spend);
    step.partial = failure.partial;

    const { kind } = failure;
    const isCutOff = kind === 'lost' || kind === 'handed-over';
    step.throwIfStopped();
    if (kind === 'final') return outcome;
    if (kind === 'cancelled') continue;
    if (kind === 'unclaimed') worker.setModelQueues(await worker.ask('modelQueues', {}));
    else if (kind === 'blocked') await worker.handOvers.pause(counts.blocks++, failure);
    else if (isCutOff && !countsAsAttempt(step, retry.maxAttempts, kind)) {
      if (++counts.workerChanges > MAX_WORKER_CHANGES) return outcome;
    } else if (++counts.failures >= retry.maxAttempts) return outcome;
    else if (!isCutOff) {
      const random = getRandomStream('perdure.jitter').random();
      const delayMs = retryDelayMs(retry, counts.failures, random, failure.retryAfterMs);
      if (delayMs > 0) await sleep(delayMs, { summary: `Wait to retry ${label(step.header.name)}` });
    }
  }
}

/** A tool may have acted before it was cut off. A model call only costs money. */
function countsAsAttempt(step: Step, maxAttempts: number, kind: 'lost' | 'handed-over'): boolean {
  return !isPaid(step.header) && (kind === 'lost' || maxAttempts === 1);
}

/** An eager activity goes to the worker that runs the workflow code, which may be the one that was blocked. */
export const ANY_WORKER: ActivityOptions = { allowEagerDispatch: false };

/** Runs one attempt as an activity. An interrupt cancels it, unless the step is shielded. */
export async function runActivity<Result>(
  run: Run,
  step: Step,
  activityType: string,
  request: Attempt & { model?: unknown },
  { shielded = false, ...options }: ActivityOptions & { shielded?: boolean },
): Promise<AttemptOutcome<Result>> {
  const name = typeof request.model === 'string' ? request.model : step.header.name;
  const subject = `The input of ${step.header.kind} "${name}"`;
  run.execution.assertIdsFit(attemptIdOf(request));
  const record = toRecord(request, subject);
  const delivered = await run.outbox.reserve(await run.outbox.fit([record], subject));
  const scope = new CancellationScope();
  if (run.lifecycle.phase === 'interrupted') scope.cancel();
  step.isRecorded ||= !scope.consideredCancelled;
  step.onAttemptStart(shielded);
  const schedule = (): Promise<Stored<Result>> =>
    scheduleActivity(activityType, [record], {
      activityId: attemptIdOf(request),
      summary: summarize(step, name, request.attempt),
      retry: { maximumAttempts: 1 },
      // Waiting for the activity keeps a cancelled model call's partial text and spend.
      cancellationType: ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
      heartbeatTimeout: HEARTBEAT_TIMEOUT_MS,
      ...options,
    });
  try {
    const result = await run.lifecycle.watching(
      () => shielded || scope.cancel(),
      () => scope.run(schedule),
    );
    delivered();
    return { result: fromRecord(result) };
  } catch (thrown) {
    return { failure: readAttemptFailure(thrown, step.header) };
  } finally {
    step.onAttemptEnd();
  }
}

/** What the Web UI shows beside an activity. */
function summarize({ header: { kind } }: Step, name: string, attempt: number): string {
  const prefix = kind === 'model' || kind === 'tool' ? '' : `${kind} `;
  return `${prefix}${label(name)}${attempt > 1 ? `, attempt ${attempt}` : ''}`;
}

/** Temporal limits a summary to 400 bytes. */
export function label(name: string): string {
  return name.slice(0, 64);
}
