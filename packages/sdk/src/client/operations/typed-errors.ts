import { WorkflowNotFoundError } from '@temporalio/client';
import { isTransient } from '../../connection/grpc.js';
import { ConnectionError, RunNotFoundError } from '../../protocol/errors/index.js';
import { fieldsOf } from '../../protocol/util/values.js';

/** Makes a call of Temporal's client throw Perdure's errors. */
export async function typedErrors<Result>(runId: string, call: () => Promise<Result>): Promise<Result> {
  try {
    return await call();
  } catch (cause) {
    if (cause instanceof WorkflowNotFoundError) throw new RunNotFoundError(runId);
    if (/Channel has been shut down/.test(String(fieldsOf(cause).cause)))
      throw new ConnectionError('The client is closed.');
    if (!isTransient(cause)) throw cause;
    throw new ConnectionError(
      `Temporal did not take the call for run "${runId}". Check that it is up, and try again.`,
      {
        cause,
      },
    );
  }
}
