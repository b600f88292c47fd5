import { randomUUID } from 'node:crypto';
import { WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import { letterOf, lookAt, openedOf, type Snapshot } from '../../history/follow/locate.js';
import { carryOver, journalOfTurn } from '../../history/views/journal.js';
import { readState } from '../../history/views/state.js';
import type { Budget } from '../../protocol/api/usage.js';
import { RunNotFoundError, RunStatusError } from '../../protocol/errors/index.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import type { HostAddress } from '../../protocol/stored/inbox.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Envelope } from '../../protocol/stored/run-records.js';
import { packPlain } from '../../protocol/util/values.js';
import type { ClientContext } from '../client-context.js';
import { inheritedAttributes } from './search-attributes.js';
import { executionTimeoutOf } from './start-run.js';
import { typedErrors } from './typed-errors.js';

export async function retryRun(
  context: Pick<ClientContext, 'link' | 'courier'>,
  address: RunAddress,
  budget: Budget | undefined,
  waiters?: string[],
): Promise<void> {
  const { status, usage, costUsd } = await readState(context.link.tails, address);
  const { turn } = address;
  if (status !== 'failed') throw new RunStatusError(runIdOf(address), status, 'retry', 'failed');
  if (turn === undefined) return startAgain(context, address.workflowId, budget);

  const { tails } = context.link;
  const { host, opened, letter, entries } = await lookAt(tails, address, (snapshot) => ({
    host: hostAddressOf(snapshot),
    opened: openedOf(snapshot),
    letter: letterOf(snapshot, turn)!,
    entries: snapshot.entries.filter((entry) => entry.turn === turn),
  }));
  const closed = new RunStatusError(
    runIdOf(address),
    `in a closed ${host.start!.host.kind}`,
    'retry',
    'in an open one',
  );
  // A later message may have started another session or service under the same id.
  const chainOf = (tail: Snapshot): string => openedOf(tail).firstExecutionId;
  if ((await tails.current(address.workflowId, chainOf)) !== opened.firstExecutionId) throw closed;
  const { id, messageId = id, input, handler, replaces } = letter;
  const thisTry = entries.slice(entries.findLastIndex(({ type }) => type === 'queued') + 1);
  // A letter that has a spend began its turn in an earlier execution.
  const { steps: before = 0 } = (letter.spend ? opened.envelope.carried?.checkpoint : letter.retry) ?? {};
  const steps =
    before + thisTry.filter((entry) => entry.type === 'answer' && entry.step.kind === 'model').length;
  const traces = entries.flatMap((entry) => (entry.type === 'begun' && entry.beginning.trace) || []);
  // A session's transcript still has all that the turn did.
  const journal = handler && (await journalOfTurn(tails, address.workflowId, entries, letter));
  const retry = { turn, spend: { usage, costUsd }, steps, journal };
  const again = {
    id: randomUUID(),
    messageId,
    input,
    handler,
    replaces,
    waiters,
    budget: budget ?? letter.budget,
    trace: letter.trace ?? traces[0],
    retry,
  };
  await context.courier
    .deliver({ ...host, start: undefined }, again)
    .catch((error) => Promise.reject(error instanceof RunNotFoundError ? closed : error));
}

/** The session or service that holds this execution. */
export function hostAddressOf(snapshot: Snapshot): HostAddress {
  const { name, taskQueue, input, envelope } = openedOf(snapshot);
  return {
    workflowId: snapshot.execution.workflowId,
    taskQueue,
    start: envelope.host && { name, input, host: envelope.host },
  };
}

async function startAgain(
  { link }: Pick<ClientContext, 'link'>,
  workflowId: string,
  budget: Budget | undefined,
): Promise<void> {
  const { opened, carried } = await carryOver(link.tails, workflowId);
  const { name, taskQueue, input, envelope } = opened;
  if (envelope.parent) throw new RunStatusError(workflowId, 'a child', 'retry', 'a top-level run');
  // Without the deadline, the retry gets the whole timeout again.
  const { deadlineMs: _, ...kept } = envelope;
  const record = toRecord<Envelope>({ ...kept, budget: budget ?? envelope.budget, carried });
  const typedSearchAttributes = await inheritedAttributes(link, workflowId);
  await link.payloads.assertFits(record, `What run "${workflowId}" has finished so far`);
  await typedErrors(workflowId, () =>
    link.temporal.workflow.start(name, {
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
