import { RunNotFoundError, RunStatusError } from '../../protocol/errors/index.js';
import { CLOSE_SIGNAL } from '../../protocol/stored/signals.js';
import { sendSignal, type Signalling } from './steer.js';

/** How long to wait for the messages that were accepted before. The host ends after them in any case. */
const CLOSE_TIMEOUT_MS = 10_000;

/** @param meanwhile Runs once the host has been told. */
export async function closeHost(
  backend: Signalling,
  workflowId: string,
  meanwhile?: () => Promise<void>,
): Promise<void> {
  try {
    await sendSignal(backend, { workflowId }, 'close', CLOSE_SIGNAL, undefined);
  } catch (error) {
    if (error instanceof RunStatusError || error instanceof RunNotFoundError) return;
    throw error;
  }
  await meanwhile?.();
  const signal = AbortSignal.timeout(CLOSE_TIMEOUT_MS);
  await backend.history.end({ workflowId }, signal).catch((error) => signal.aborted || Promise.reject(error));
}
