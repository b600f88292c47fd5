import { CompleteAsyncError, Context } from '@temporalio/activity';
import { ApplicationFailure, CancelledFailure } from '@temporalio/common';
import type { ExecutionAddress } from '../../history/index.js';
import { AgentNotFoundError, EncryptionKeyError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { failureMessage } from '../../protocol/stored/failures.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import type { AttemptFailure } from '../../protocol/stored/step-records.js';
import { assertNotExpired, mayHaveExpired } from '../heartbeats/expiry.js';
import { Heartbeats } from '../heartbeats/heartbeats.js';
import type { WorkerContext } from './worker-context.js';

const REPORT_TIMEOUT_MS = 30_000;

const heartbeatsOf = new WeakMap<Context, Heartbeats>();

export interface AttemptContext {
  execution: ExecutionAddress;
  signal: AbortSignal;
  /** A local activity has none. */
  heartbeats?: Heartbeats;
}

/** Thrown by an attempt that knows how it failed. Anything else that it throws is final. */
export class AttemptFailed extends Error {
  constructor(readonly failure: AttemptFailure) {
    super(failure.error.message);
  }
}

export function currentAttempt(): AttemptContext {
  const { info, cancellationSignal: signal } = Context.current();
  const { workflowId, runId: executionId } = info.workflowExecution!;
  return { execution: { workflowId, executionId }, signal };
}

/** The definition whose step this is. */
export function workflowName(): string {
  return Context.current().info.workflowType!;
}

/** Runs one attempt as an activity: keeps it alive while it is silent, and tells the workflow how it failed. */
export async function asActivity<Request, Result>(
  { backend, watchdog }: Pick<WorkerContext, 'backend' | 'watchdog'>,
  record: Stored<Request>,
  work: (request: Request, attempt: AttemptContext & { heartbeats: Heartbeats }) => Promise<Stored<Result>>,
): Promise<Stored<Result>> {
  const context = Context.current();
  const { execution } = currentAttempt();
  const heartbeats = new Heartbeats(context, backend, watchdog);
  heartbeatsOf.set(context, heartbeats);
  const unwatch = backend.history.watchCancels(execution, () => heartbeats.beat());
  let ending: { result: Stored<Result> } | { failure: Error };
  try {
    if (mayHaveExpired(context.info)) await assertNotExpired(backend, context.info);
    ending = { result: await work(fromRecord(record), { execution, signal: heartbeats.signal, heartbeats }) };
  } catch (thrown) {
    ending = { failure: toTemporalFailure(failureOf(thrown)) };
  }
  const { isDetached, options } = heartbeats;
  unwatch();
  heartbeats.stop();
  if (!isDetached) return 'result' in ending ? ending.result : Promise.reject(ending.failure);

  const { activity } = backend.temporal;
  const { taskToken } = context.info;
  const report = (): Promise<void> => {
    if ('result' in ending) return activity.complete(taskToken, ending.result, options);
    const { failure } = ending;
    return failure instanceof CancelledFailure
      ? activity.reportCancellation(taskToken, failure.details[0], options)
      : activity.fail(taskToken, failure, options);
  };
  // If it does not arrive, the attempt times out, as that of a dead worker would.
  await backend.temporal.withDeadline(Date.now() + REPORT_TIMEOUT_MS, report).catch(() => {});
  throw new CompleteAsyncError();
}

function toTemporalFailure(failure: AttemptFailure): Error {
  const details = [toRecord(failure)];
  if (failure.kind === 'cancelled') return new CancelledFailure(failure.error.message, details);
  const { name, message, stack = '' } = failure.error;
  // It is in history for whoever looks, so Temporal need not log it too.
  const options = {
    message: failureMessage(message),
    type: failureMessage(name),
    details,
    category: 'BENIGN' as const,
  };
  return Object.assign(ApplicationFailure.create(options), { stack: failureMessage(stack) });
}

export function failureOf(thrown: unknown): AttemptFailure {
  const context = Context.current();
  // A local activity has no heartbeats.
  const {
    signal = context.cancellationSignal,
    isCancelRequested = context.cancellationDetails?.cancelRequested,
  } = heartbeatsOf.get(context) ?? {};
  const isWorkersFault = thrown instanceof AgentNotFoundError || thrown instanceof EncryptionKeyError;
  const failure: AttemptFailure =
    thrown instanceof AttemptFailed
      ? thrown.failure
      : { kind: isWorkersFault ? 'blocked' : 'final', error: toErrorRecord(thrown) };
  const { spend, partial, progress } = failure;
  if (!signal.aborted) return { ...failure, partial: undefined };
  if (isCancelRequested) {
    return {
      kind: 'cancelled',
      error: { name: 'AbortError', message: 'The attempt was stopped.' },
      spend,
      partial,
      progress,
    };
  }
  return {
    kind: 'handed-over',
    error: { name: 'AbortError', message: 'The worker shut down.' },
    spend,
    progress,
  };
}
