import { following, raceAbort, startTimer } from '../../connection/abort.js';
import { AskTimeoutError } from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import type { HostAddress, InboxMessage } from '../../protocol/stored/inbox.js';
import type { Delivery, Sending } from './message-sender.js';

/**
 * Delivers a message, and reads its reply from the service's history.
 *
 * @param onRepeat Called when the service knew the message already, before its reply is read.
 */
export async function ask(
  { backend, sender }: Sending,
  address: HostAddress,
  message: InboxMessage,
  {
    timeoutMs,
    signal,
    onRepeat,
  }: { timeoutMs: number; signal?: AbortSignal; onRepeat?(delivery: Delivery): Promise<void> },
): Promise<unknown> {
  const { workflowId } = address;
  const controller = following(signal ?? new AbortController().signal);
  const timer = startTimer(
    () => controller.abort(new AskTimeoutError(workflowId, message.handler!.name, timeoutMs)),
    timeoutMs,
  );
  try {
    const delivery = await raceAbort(sender.deliver(address, message), controller.signal);
    const { turn, isNew, execution } = delivery;
    if (!isNew) await onRepeat?.(delivery);
    const { output, error } = await (isNew
      ? backend.history.turnEnd(execution, turn, { signal: controller.signal })
      : backend.history.end({ workflowId, turn }, controller.signal));
    if (error) throw fromErrorRecord(error);
    return output;
  } finally {
    clearTimeout(timer);
    controller.abort();
  }
}
