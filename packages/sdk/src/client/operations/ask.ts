import { following, raceAbort, startTimer } from '../../connection/abort.js';
import { awaitEnd, awaitTurnEnd } from '../../history/follow/await-end.js';
import { AskTimeoutError } from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import type { HostAddress, Letter } from '../../protocol/stored/inbox.js';
import type { ClientContext } from '../client-context.js';
import type { Delivery } from './message-sender.js';

/**
 * Delivers a letter, and reads its reply from the service's history.
 *
 * @param onRepeat Called when the service knew the letter already, before its reply is read.
 */
export async function ask(
  { link, courier }: Pick<ClientContext, 'link' | 'courier'>,
  address: HostAddress,
  letter: Letter,
  {
    timeoutMs,
    signal,
    onRepeat,
  }: { timeoutMs: number; signal?: AbortSignal; onRepeat?(delivery: Delivery): Promise<void> },
): Promise<unknown> {
  const { workflowId } = address;
  const controller = following(signal ?? new AbortController().signal);
  const timer = startTimer(
    () => controller.abort(new AskTimeoutError(workflowId, letter.handler!.name, timeoutMs)),
    timeoutMs,
  );
  try {
    const delivery = await raceAbort(courier.deliver(address, letter), controller.signal);
    const { turn, isNew, execution } = delivery;
    if (!isNew) await onRepeat?.(delivery);
    const { output, error } = await (isNew
      ? awaitTurnEnd(link.tails, execution, turn, { signal: controller.signal })
      : awaitEnd(link.tails, { workflowId, turn }, controller.signal));
    if (error) throw fromErrorRecord(error);
    return output;
  } finally {
    clearTimeout(timer);
    controller.abort();
  }
}
