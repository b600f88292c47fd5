import { RunNotFoundError, RunStatusError } from '../../protocol/errors/index.js';
import { CLOSE_SIGNAL } from '../../protocol/stored/signals.js';
import type { Sending } from './message-sender.js';
import { sendSignal } from './steer.js';

/** How long to wait for the messages that were accepted before. The host ends after them in any case. */
const CLOSE_TIMEOUT_MS = 10_000;

/** @param meanwhile Runs once the host has been told. */
export async function closeHost(
  { backend, sender }: Sending,
  workflowId: string,
  meanwhile?: () => Promise<void>,
): Promise<void> {
  try {
    await sendSignal(backend, { workflowId }, 'close', CLOSE_SIGNAL, undefined);
  } catch (error) {
    if (error instanceof RunNotFoundError) return;
    if (!(error instanceof RunStatusError)) throw error;
    // A host that was terminated would go on with the next message, so it is started again, already closing.
    if (!(await backend.history.reopening(workflowId)).terminated) return;
    await sender.open((await backend.history.host(workflowId)).address, true);
  }
  await meanwhile?.();
  const signal = AbortSignal.timeout(CLOSE_TIMEOUT_MS);
  await backend.history.end({ workflowId }, signal).catch((error) => signal.aborted || Promise.reject(error));
}
