import { WorkflowNotFoundError } from '@temporalio/client';
import { isTransient, refusalOf } from '../../connection/grpc.js';
import {
  ConnectionError,
  InvalidInputError,
  LimitExceededError,
  RunNotFoundError,
} from '../../protocol/errors/index.js';
import { fieldsOf } from '../../protocol/util/values.js';

/** Makes a call of Temporal's client throw Perdure's errors. */
export async function typedErrors<Result>(runId: string, call: () => Promise<Result>): Promise<Result> {
  try {
    return await call();
  } catch (cause) {
    throw typedError(runId, cause);
  }
}

/** Perdure's error for one of Temporal's client, where it has one. */
export function typedError(runId: string, cause: unknown): unknown {
  if (cause instanceof WorkflowNotFoundError) return new RunNotFoundError(runId);
  if (/Channel has been shut down/.test(String(fieldsOf(cause).cause)))
    return new ConnectionError('The client is closed.');
  if (isTransient(cause))
    return new ConnectionError(
      `Temporal did not take the call for run "${runId}". Check that it is up, and try again.`,
      { cause },
    );
  const refusal = refusalOf(cause);
  if (/length exceeds limit/i.test(refusal)) {
    const message = `this Temporal server refuses it (${refusal.replace(/\.$/, '')}). Use shorter ids and names.`;
    return new InvalidInputError('an id or a name', [{ path: '', message }]);
  }
  if (!/limit for signal/.test(refusal)) return cause;
  return new LimitExceededError(
    `Run "${runId}" has had as many signals as Temporal allows one execution. Have it call ctx.continueAsNew() sooner.`,
  );
}
