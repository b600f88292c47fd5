import type { Spend } from '../../protocol/api/usage.js';
import type { RunAddress } from '../../protocol/stored/ids.js';
import { hasStarted, type HostAddress, type InboxMessage } from '../../protocol/stored/inbox.js';
import { inboxMessageOf, lookAt, openedOf } from '../follow/locate.js';
import type { Tails } from '../follow/tails.js';
import { foldHost } from './host.js';
import { journalOfTurn } from './journal.js';

/** What takes up a failed turn again. */
export interface TurnRetry {
  host: HostAddress;
  /** Whether a later message has started another session or service under the same id. */
  isReplaced: boolean;
  message: Omit<InboxMessage, 'id'>;
}

export async function readTurnRetry(
  tails: Tails,
  address: Required<RunAddress>,
  spend: Spend,
): Promise<TurnRetry> {
  const { workflowId, turn } = address;
  const { host, opened, failed, entries } = await lookAt(tails, address, (snapshot) => ({
    host: foldHost(snapshot).address,
    opened: openedOf(snapshot),
    failed: inboxMessageOf(snapshot, turn)!,
    entries: snapshot.entries.filter((entry) => entry.turn === turn),
  }));
  const isReplaced = (await tails.current(workflowId, openedOf)).firstExecutionId !== opened.firstExecutionId;
  const { id, messageId = id, input, handler, replaces, budget } = failed;
  const thisTry = entries.slice(entries.findLastIndex(({ type }) => type === 'queued') + 1);
  const { steps: before = 0 } =
    (hasStarted(failed) ? opened.envelope.carried?.checkpoint : failed.retry) ?? {};
  const steps =
    before + thisTry.filter((entry) => entry.type === 'answer' && entry.step.kind === 'model').length;
  const traces = entries.flatMap((entry) => (entry.type === 'begun' && entry.beginning.trace) || []);
  // A session needs no journal: its transcript still has all that the turn did.
  const journal =
    handler && !isReplaced ? await journalOfTurn(tails, workflowId, entries, failed) : undefined;
  const retry = { turn, spend, steps, journal };
  return {
    host,
    isReplaced,
    message: { messageId, input, handler, replaces, budget, trace: failed.trace ?? traces[0], retry },
  };
}
