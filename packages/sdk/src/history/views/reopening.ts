import { estimateTokens } from '../../protocol/api/messages.js';
import { NO_SPEND } from '../../protocol/api/usage.js';
import type { ErrorRecord } from '../../protocol/errors/index.js';
import { DEDUPE_WINDOW, hasStarted, type InboxState } from '../../protocol/stored/inbox.js';
import { packPlain } from '../../protocol/stored/pack.js';
import { addReductions, clampReductions } from '../../protocol/stored/reductions.js';
import type { AgentCheckpoint, Carried } from '../../protocol/stored/run-records.js';
import type { ModelRequest } from '../../protocol/stored/step-records.js';
import { digest } from '../../protocol/util/digest.js';
import type { Entry } from '../decode/entries.js';
import { openedOf, type Snapshot } from '../follow/locate.js';
import type { Tails } from '../follow/tails.js';
import { TopicLog } from '../follow/topic-log.js';
import { foldHost } from './host.js';
import { foldMessages } from './messages.js';

/** What a host starts with, under the id of one that has ended. */
export interface Reopening {
  carried: Carried;
  /** Set if the last one was terminated, and not closed. `carried` then holds what it had. */
  terminated?: {
    error: ErrorRecord;
    /** What it was first connected with. */
    input: unknown;
    /** How many messages it had handled since it last recorded its state. */
    unrecordedTurns: number;
  };
}

/** A host that was closed hands on only its numbering, so that no old id names anything new. */
export async function readReopening(tails: Tails, workflowId: string): Promise<Reopening> {
  const snapshot = await tails.current<Snapshot>(workflowId, (tail) => tail);
  const { lastTurn, lastStep, executionId, end, state, address } = foldHost(snapshot);
  const inbox = { lastTurn, open: [], seen: [], previous: executionId };
  const numbering: Carried = { lastStep, inbox, spend: NO_SPEND, signals: [], tries: [], isReopened: true };
  const kind = address.start?.host.kind;
  if (!end?.error || (end.status === 'cancelled' && !end.isForced) || !kind) return { carried: numbering };

  const { entries } = snapshot;
  const { carried: before } = openedOf(snapshot).envelope;
  const topics = new TopicLog();
  for (const entry of entries) topics.apply(entry);
  const { seen, signals, unrecordedTurns } = foldInbox(entries, before);
  const carried: Carried = {
    ...numbering,
    inbox: { ...inbox, seen },
    signals,
    state: kind === 'channel' ? subscribersOf(entries, before) : state,
    topics: topics.end > 0 ? topics.state : undefined,
    isInitialised: before?.isInitialised || entries.some(({ type }) => type === 'state') || undefined,
    checkpoint: kind === 'session' ? await checkpointOf(snapshot) : undefined,
  };
  const terminated = {
    error: end.error,
    input: address.start!.input,
    unrecordedTurns: kind === 'service' ? unrecordedTurns : 0,
  };
  return { carried, terminated };
}

/**
 * The sender of a message that was still waiting reads that its turn was cancelled, and may send it again.
 * A signal's sender is told nothing, so the signals that were not handled go on to the next host.
 */
function foldInbox(
  entries: Entry[],
  before: Carried | undefined,
): Pick<InboxState, 'seen'> & Pick<Carried, 'signals'> & { unrecordedTurns: number } {
  const { open: carried = [], seen: known = [] } = before?.inbox ?? {};
  const seen = new Map(known);
  const open = new Map(carried.map((message) => [message.turn, message]));
  const unstarted = new Set(carried.filter((message) => !hasStarted(message)).map(({ turn }) => turn));
  const signals = [...(before?.signals ?? [])];
  const take = (name: string): void => {
    const index = signals.findIndex(([each]) => each === name);
    if (index >= 0) signals.splice(index, 1);
  };
  let unrecordedTurns = 0;
  // The last event is the termination, which ends all turns that were open.
  const lastEventId = entries.at(-1)!.place[0];
  for (const entry of entries.filter(({ place }) => place[0] < lastEventId)) {
    if (entry.type === 'signal') signals.push([entry.name, entry.payload]);
    else if (entry.type === 'step-end' && entry.step.kind === 'signal' && !entry.outcome.error)
      take(entry.step.name);
    else if (entry.type === 'state') unrecordedTurns = 0;
    else if (entry.type === 'turn-start') unstarted.delete(entry.turn!);
    else if (entry.type === 'turn-deferred') unstarted.add(entry.turn!);
    else if (entry.type === 'queued') {
      const { id, turn, handler } = entry.message;
      open.set(turn, entry.message);
      unstarted.add(turn);
      if (handler?.kind === 'signal') take(handler.name);
      else seen.set(digest(id), turn);
    } else if (entry.type === 'run-end') {
      open.delete(entry.turn!);
      unstarted.delete(entry.turn!);
      // 0.1.0 recorded a changed state whenever no other message was waiting.
      const { isStateRecorded = open.size === 0 } = entry;
      if (isStateRecorded) unrecordedTurns = 0;
      else if (entry.status === 'completed') unrecordedTurns++;
    }
  }
  const waiting = [...open.values()].filter(
    ({ turn, handler }) => unstarted.has(turn) && handler?.kind === 'signal',
  );
  return {
    seen: [...seen].filter(([, turn]) => !unstarted.has(turn)).slice(-DEDUPE_WINDOW),
    signals: [
      ...waiting.map(({ handler, input }): [string, unknown] => [
        handler!.name,
        packPlain(input, 'A signal'),
      ]),
      ...signals,
    ],
    unrecordedTurns,
  };
}

/** A topic records no state. Its subscribers follow from the messages that it had accepted. */
function subscribersOf(entries: Entry[], before: Carried | undefined): string[] {
  const subscribers = new Set(before?.state as string[] | undefined);
  const accepted = entries.flatMap((entry) => (entry.type === 'queued' ? entry.message : []));
  for (const { handler, input } of [...(before?.inbox?.open ?? []), ...accepted]) {
    if (handler?.name === 'subscribe') subscribers.add(input as string);
    if (handler?.name === 'unsubscribe') subscribers.delete(input as string);
  }
  return [...subscribers];
}

/** A session's whole conversation, with the summary that its model was last sent. */
async function checkpointOf(snapshot: Snapshot): Promise<AgentCheckpoint> {
  const { items } = await foldMessages({ first: 0, items: [] }, snapshot.entries);
  let { from = 0, summary, setAside } = openedOf(snapshot).envelope.carried?.checkpoint ?? {};
  let request: ModelRequest | undefined;
  for (const entry of snapshot.entries) {
    // An edit may have dropped messages that the summary covers. Without it, the next turn summarises anew.
    const change =
      entry.type === 'messages' ? entry : entry.type === 'attempt-start' && (request = entry.request);
    if (change && change.at < from && !change.add.some((each) => 'start' in each))
      [from, summary] = [0, undefined];
    if (change) setAside = clampReductions(setAside, -1, change.at);
    if (entry.type !== 'answer' || entry.step.kind !== 'model') continue;
    from = request!.from ?? 0;
    if (request!.setup) ({ summary, setAside } = request!.setup);
    if (entry.result.setAside) setAside = addReductions(setAside, entry.result.setAside);
  }
  if (from >= items.length) [from, summary] = [0, undefined];
  return {
    first: 0,
    items,
    from,
    summary,
    setAside,
    tokens: estimateTokens([items.slice(from), summary]),
    steps: 0,
  };
}
