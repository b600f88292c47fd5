import type { WorkflowStartOptions } from '@temporalio/client';
import type { Backend } from '../../backend/backend.js';
import { assertIdFits } from '../../backend/namespace-limits.js';
import { PayloadTooLargeError, RunCancelledError } from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import type { HostAddress } from '../../protocol/stored/inbox.js';
import { packPlain } from '../../protocol/stored/pack.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Envelope } from '../../protocol/stored/run-records.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';

/**
 * What starts a host that is not running. One that was terminated goes on from what it had recorded.
 *
 * @param isClosing Whether it starts only to be closed, so that nothing of its state can be missed.
 * @throws RunCancelledError if a terminated service's last state is not in its history.
 */
export async function hostStartOptions(
  backend: Backend,
  { workflowId, taskQueue, start }: HostAddress,
  isClosing = false,
): Promise<WorkflowStartOptions> {
  await assertIdFits(backend, workflowId);
  const { carried, terminated } = (await unlessNotFound(backend.history.reopening(workflowId))) ?? {};
  if (terminated?.unrecordedTurns && !isClosing) {
    const error = new RunCancelledError(
      workflowId,
      `ended before it had recorded what ${terminated.unrecordedTurns} of its messages did to its state, so it cannot go on. ` +
        `${terminated.error.message} Read its last recorded state with getState(), and call close() to let it start anew`,
    );
    throw Object.assign(error, { cause: fromErrorRecord(terminated.error) });
  }
  // A host that is closing takes nothing new, and stays readable.
  const inbox = carried?.inbox && { ...carried.inbox, isClosing: isClosing || undefined };
  let envelope = toRecord<Envelope>({ host: start!.host, carried: carried && { ...carried, inbox } });
  try {
    if (terminated)
      await backend.payloads.assertFits(envelope, `What "${workflowId}" held when it was terminated`);
  } catch (error) {
    if (!isClosing || !(error instanceof PayloadTooLargeError)) throw error;
    // What it held stays in the history of the terminated execution.
    const emptied = {
      ...carried!,
      inbox,
      checkpoint: undefined,
      state: undefined,
      topics: undefined,
      signals: [],
    };
    envelope = toRecord<Envelope>({ host: start!.host, carried: emptied });
  }
  const input = packPlain((terminated ?? start!).input, `The input of "${start!.name}"`);
  return { workflowId, taskQueue, args: [input, envelope] };
}
