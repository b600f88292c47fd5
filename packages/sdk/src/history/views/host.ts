import type { OpenLetter } from '../../protocol/stored/inbox.js';
import type { RunEnd } from '../decode/entries.js';
import { openedOf, type Snapshot } from '../follow/locate.js';

/** A session or a service as a whole. */
export interface HostState {
  /** The letters whose turns have not ended, oldest first. */
  open: OpenLetter[];
  /** The turn under way. */
  current?: number;
  lastTurn: number;
  lastStep: number;
  state: unknown;
  end?: RunEnd;
}

export function foldHost(snapshot: Snapshot): HostState {
  const { inbox, state, lastStep = 0 } = openedOf(snapshot).envelope.carried ?? {};
  const open = new Map(inbox?.open.map((letter) => [letter.turn, letter]));
  const current = inbox?.open.find(({ spend }) => spend)?.turn;
  const host: Omit<HostState, 'open'> = { current, lastTurn: inbox?.lastTurn ?? 0, lastStep, state };
  for (const entry of snapshot.entries) {
    if (entry.type === 'queued') {
      open.set(entry.letter.turn, entry.letter);
      host.lastTurn = Math.max(host.lastTurn, entry.letter.turn);
    } else if (entry.type === 'turn-start' || entry.type === 'begun') host.current = entry.turn;
    else if (entry.type === 'step-start') host.lastStep = Math.max(host.lastStep, entry.step.number);
    else if (entry.type === 'state') host.state = entry.value;
    else if (entry.type === 'turn-deferred') {
      open.set(entry.turn!, { ...open.get(entry.turn!)!, deferred: true });
      host.current = undefined;
    } else if (entry.type === 'run-end' && entry.turn === undefined) host.end = entry;
    else if (entry.type === 'run-end') {
      open.delete(entry.turn!);
      for (const [turn, letter] of open)
        if (letter.deferred) open.set(turn, { ...letter, deferred: undefined });
      if (host.current === entry.turn) host.current = undefined;
    }
  }
  return { ...host, open: [...open.values()] };
}
