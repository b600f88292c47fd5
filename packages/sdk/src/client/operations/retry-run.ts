import { randomUUID } from 'node:crypto';
import { WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import type { Backend } from '../../backend/backend.js';
import { type Budget, RunNotFoundError, RunStatusError } from '../../protocol/errors/index.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import { packPlain } from '../../protocol/stored/pack.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Envelope } from '../../protocol/stored/run-records.js';
import type { Sending } from './message-sender.js';
import { inheritedAttributes } from './search-attributes.js';
import { executionTimeoutOf } from './start-run.js';
import { typedErrors } from './typed-errors.js';

export async function retryRun(
  { backend, sender }: Sending,
  address: RunAddress,
  budget: Budget | undefined,
  waiters?: string[],
): Promise<void> {
  const { status, usage, costUsd } = await backend.history.state(address);
  const { turn } = address;
  if (status !== 'failed') throw new RunStatusError(runIdOf(address), status, 'retry', 'failed');
  if (turn === undefined) return startAgain(backend, address.workflowId, budget);

  const { host, isReplaced, message } = await backend.history.turnRetry(
    { ...address, turn },
    { usage, costUsd },
  );
  const closed = new RunStatusError(
    runIdOf(address),
    `in a closed ${host.start!.host.kind}`,
    'retry',
    'in an open one',
  );
  if (isReplaced) throw closed;
  const again = { ...message, id: randomUUID(), waiters, budget: budget ?? message.budget };
  await sender
    .deliver({ ...host, start: undefined }, again)
    .catch((error) => Promise.reject(error instanceof RunNotFoundError ? closed : error));
}

async function startAgain(backend: Backend, workflowId: string, budget: Budget | undefined): Promise<void> {
  const { opened, carried } = await backend.history.carryOver(workflowId);
  const { name, taskQueue, input, envelope } = opened;
  if (envelope.parent) throw new RunStatusError(workflowId, 'a child', 'retry', 'a top-level run');
  // Without the deadline, the retry gets the whole timeout again.
  const { deadlineMs: _, ...kept } = envelope;
  const record = toRecord<Envelope>({ ...kept, budget: budget ?? envelope.budget, carried });
  const typedSearchAttributes = await inheritedAttributes(backend, workflowId);
  await backend.payloads.assertFits(record, `What run "${workflowId}" has finished so far`);
  await typedErrors(workflowId, () =>
    backend.temporal.workflow.start(name, {
      workflowId,
      taskQueue,
      args: [packPlain(input, 'The input'), record],
      typedSearchAttributes,
      workflowExecutionTimeout: executionTimeoutOf(envelope),
      // Two callers at once make one retry.
      workflowIdReusePolicy: 'ALLOW_DUPLICATE_FAILED_ONLY',
      workflowIdConflictPolicy: 'USE_EXISTING',
    }),
  ).catch((error) => error instanceof WorkflowExecutionAlreadyStartedError || Promise.reject(error));
}
