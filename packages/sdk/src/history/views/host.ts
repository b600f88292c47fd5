import { hasStarted, type HostAddress, type OpenMessage } from '../../protocol/stored/inbox.js';
import { openedOf, type Snapshot } from '../follow/locate.js';
import type { Tails } from '../follow/tails.js';
import type { RunEnd } from '../source/event-payloads.js';

/** A session or a service as a whole. */
export interface HostState {
  address: HostAddress;
  /** Its newest execution. */
  executionId: string;
  /** The turn that ended last, and roughly when. */
  lastEnd?: { turn: number; timeMs: number };
  /** The messages whose turns have not ended, oldest first. */
  open: OpenMessage[];
  /** The turn under way. */
  current?: number;
  lastTurn: number;
  lastStep: number;
  state: unknown;
  end?: RunEnd;
}

/** @param initTimeoutMs How long to wait for a worker to run the `init` of a new service. */
export async function readHost(tails: Tails, workflowId: string, initTimeoutMs?: number): Promise<HostState> {
  if (initTimeoutMs)
    await tails.until(await tails.source.latest(workflowId), hasState, { timeoutMs: initTimeoutMs });
  return tails.current(workflowId, foldHost);
}

const hasState = ({ entries }: Snapshot): true | undefined =>
  entries.some(
    (entry) =>
      entry.type === 'state' ||
      entry.type === 'run-end' ||
      (entry.type === 'opened' && entry.envelope.carried?.isInitialised),
  ) || undefined;

export function foldHost(snapshot: Snapshot): HostState {
  const { workflowId, executionId } = snapshot.execution;
  const { name, taskQueue, input, envelope } = openedOf(snapshot);
  const { inbox, state, lastStep = 0 } = envelope.carried ?? {};
  const { lastTurn = 0, open: carried = [] } = inbox ?? {};
  const open = new Map(carried.map((message) => [message.turn, message]));
  const host: Omit<HostState, 'open'> = {
    address: { workflowId, taskQueue, start: envelope.host && { name, input, host: envelope.host } },
    executionId,
    current: carried.find(hasStarted)?.turn,
    lastTurn,
    lastStep,
    state,
    // A host continues as new right after a turn, whose end is then in the execution before.
    lastEnd: lastTurn > 0 ? { turn: lastTurn, timeMs: snapshot.entries[0]!.timeMs } : undefined,
  };
  for (const entry of snapshot.entries) {
    if (entry.type === 'queued') {
      open.set(entry.message.turn, entry.message);
      host.lastTurn = Math.max(host.lastTurn, entry.message.turn);
    } else if (entry.type === 'turn-start' || entry.type === 'begun') host.current = entry.turn;
    else if (entry.type === 'step-start') host.lastStep = Math.max(host.lastStep, entry.step.number);
    else if (entry.type === 'state') host.state = entry.value;
    else if (entry.type === 'turn-deferred') {
      open.set(entry.turn!, { ...open.get(entry.turn!)!, deferred: true });
      host.current = undefined;
    } else if (entry.type === 'run-end' && entry.turn === undefined) host.end = entry;
    else if (entry.type === 'run-end') {
      open.delete(entry.turn!);
      host.lastEnd = { turn: entry.turn!, timeMs: entry.timeMs };
      for (const [turn, message] of open)
        if (message.deferred) open.set(turn, { ...message, deferred: undefined });
      if (host.current === entry.turn) host.current = undefined;
    }
  }
  return { ...host, open: [...open.values()] };
}
