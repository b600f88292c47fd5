import { HistoryExpiredError, RunNotFoundError } from '../../protocol/errors/index.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import { hasStarted, type OpenMessage } from '../../protocol/stored/inbox.js';
import type { Entry } from '../decode/entries.js';
import type { Opened } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';
import type { Tail } from './tail.js';
import type { Tails } from './tails.js';
import { firstTry } from './tries.js';

/** What a fold may read of an execution. */
export type Snapshot = Pick<Tail, 'entries' | 'execution' | 'previewOf' | 'lastEventId' | 'signalCount'>;

export const openedOf = ({ entries }: Pick<Snapshot, 'entries'>): Opened => entries[0] as Opened;

/** Looks at the newest execution that has anything of the run, as it is now. */
export async function lookAt<Found>(
  tails: Tails,
  address: RunAddress,
  look: (snapshot: Snapshot) => Found,
  wantsPreviews = false,
): Promise<Found> {
  const { workflowId, turn } = address;
  const lookIfThere = (tail: Snapshot): { found: Found } | { tail: Snapshot } =>
    turn === undefined || inboxMessageOf(tail, turn) ? { found: look(tail) } : { tail };
  let result = await tails.current(workflowId, lookIfThere, wantsPreviews);
  while ('tail' in result) result = lookIfThere(await before(tails, result.tail, address));
  return result.found;
}

/**
 * The execution in which a turn started, or in which it is waiting to.
 *
 * @param from An execution that holds some of the turn, which saves the way back from the newest.
 */
export async function startOf(
  tails: Tails,
  address: Required<RunAddress>,
  from?: Snapshot,
): Promise<Snapshot> {
  const { turn } = address;
  const isHere = (tail: Snapshot): boolean => {
    const isStart = (message: OpenMessage): boolean =>
      message.turn === turn && !hasStarted(message) && !message.retry;
    return inboxMessagesOf(tail).some(isStart);
  };
  let tail = from ?? (await tails.current<Snapshot>(address.workflowId, (current) => current));
  while (!isHere(tail)) tail = await before(tails, tail, address);
  return tail;
}

/** The first execution that has anything of a run. */
export async function firstExecutionOf(
  tails: Tails,
  { workflowId, turn }: RunAddress,
): Promise<ExecutionAddress> {
  return turn === undefined
    ? firstTry(tails, workflowId)
    : (await startOf(tails, { workflowId, turn })).execution;
}

/** The latest message for a turn that an execution holds. A retry adds a second message for the turn. */
export function inboxMessageOf(snapshot: Snapshot, turn: number): OpenMessage | undefined {
  return inboxMessagesOf(snapshot).findLast((message) => message.turn === turn);
}

/** The messages that an execution took over, and those that it accepted. */
function inboxMessagesOf(snapshot: Snapshot): OpenMessage[] {
  const accepted = snapshot.entries.flatMap((entry: Entry) =>
    entry.type === 'queued' ? [entry.message] : [],
  );
  return [...(openedOf(snapshot).envelope.carried?.inbox?.open ?? []), ...accepted];
}

async function before(tails: Tails, tail: Snapshot, address: RunAddress): Promise<Snapshot> {
  const { previous, lastTurn = 0 } = openedOf(tail).envelope.carried?.inbox ?? {};
  if (!previous || address.turn! > lastTurn) throw new RunNotFoundError(runIdOf(address));
  return tails.upTo({ workflowId: address.workflowId, executionId: previous }).catch((error) => {
    throw error instanceof HistoryExpiredError ? new HistoryExpiredError(runIdOf(address)) : error;
  });
}
