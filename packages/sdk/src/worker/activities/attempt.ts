import { Context } from '@temporalio/activity';
import { ApplicationFailure, CancelledFailure } from '@temporalio/common';
import type { ExecutionAddress } from '../../history/index.js';
import { AgentNotFoundError, EncryptionKeyError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { failureMessage } from '../../protocol/stored/failures.js';
import { type Stored, toRecord } from '../../protocol/stored/records.js';
import type { AttemptFailure } from '../../protocol/stored/step-records.js';
import { assertNotExpired, mayHaveExpired } from './expiry.js';
import { Heartbeats } from './heartbeats.js';
import type { WorkerContext } from './worker-context.js';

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
export async function asActivity<Result>(
  { backend }: WorkerContext,
  work: (attempt: AttemptContext & { heartbeats: Heartbeats }) => Promise<Stored<Result>>,
): Promise<Stored<Result>> {
  const context = Context.current();
  const attempt = currentAttempt();
  const heartbeats = new Heartbeats(context);
  const unwatch = backend.history.watchCancels(attempt.execution, () => heartbeats.beat());
  try {
    if (mayHaveExpired(context.info)) await assertNotExpired(backend, context.info);
    return await work({ ...attempt, heartbeats });
  } catch (thrown) {
    const failure = failureOf(thrown);
    const details = [toRecord(failure)];
    if (failure.kind === 'cancelled') throw new CancelledFailure(failure.error.message, details);
    const { name, message, stack = '' } = failure.error;
    // It is in history for whoever looks, so Temporal need not log it too.
    const options = {
      message: failureMessage(message),
      type: failureMessage(name),
      details,
      category: 'BENIGN' as const,
    };
    throw Object.assign(ApplicationFailure.create(options), { stack: failureMessage(stack) });
  } finally {
    unwatch();
    heartbeats.stop();
  }
}

export function failureOf(thrown: unknown): AttemptFailure {
  const { cancellationSignal, cancellationDetails } = Context.current();
  const isWorkersFault = thrown instanceof AgentNotFoundError || thrown instanceof EncryptionKeyError;
  const failure: AttemptFailure =
    thrown instanceof AttemptFailed
      ? thrown.failure
      : { kind: isWorkersFault ? 'blocked' : 'final', error: toErrorRecord(thrown) };
  const { spend, partial, progress } = failure;
  if (!cancellationSignal.aborted) return { ...failure, partial: undefined };
  if (cancellationDetails?.cancelRequested) {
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
