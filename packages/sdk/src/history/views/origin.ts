import type { ModelMessage } from 'ai';
import type { RunAddress } from '../../protocol/stored/ids.js';
import { lookAt, openedOf, type Snapshot, startOf } from '../follow/locate.js';
import type { Tails } from '../follow/tails.js';
import type { ExecutionAddress } from '../source/history-source.js';
import { foldHost } from './host.js';
import { messagesBefore } from './messages.js';

/** What a run that has ended was started as. */
export interface RunOrigin {
  name: string;
  /** Absent for what is no run of a user's definition. */
  kind?: 'agent' | 'workflow' | 'service';
  taskQueue: string;
  userId?: string;
  /** For a turn: the execution in which it started. */
  start?: ExecutionAddress;
  /** For a session's turn: what it went on from. */
  before?: { state: unknown; messages: ModelMessage[] };
}

export interface EndedRun {
  address: RunAddress;
  endMs: number;
  origin(): Promise<RunOrigin>;
}

/** The runs that have ended in an execution by now: its turns, or else its own run. */
export async function readEndedRuns(tails: Tails, execution: ExecutionAddress): Promise<EndedRun[]> {
  const { workflowId } = execution;
  const { executionId, eventCount } = await tails.source.latest(workflowId);
  const snapshot = await tails.upTo(execution, executionId === execution.executionId ? eventCount : Infinity);
  const isHost = openedOf(snapshot).envelope.host !== undefined;
  return snapshot.entries
    .filter(({ type, turn }) => type === 'run-end' && isHost === (turn !== undefined))
    .map(({ turn, timeMs }) => ({
      address: { workflowId, turn },
      endMs: timeMs,
      origin: () => originOf(tails, snapshot, turn),
    }));
}

export async function readOrigin(tails: Tails, address: RunAddress): Promise<RunOrigin> {
  return originOf(tails, await lookAt(tails, address, (snapshot) => snapshot), address.turn);
}

/** @param end The execution in which the run ended. */
async function originOf(tails: Tails, end: Snapshot, turn: number | undefined): Promise<RunOrigin> {
  const { name, taskQueue, envelope } = openedOf(end);
  const origin = { name, taskQueue, kind: kindOf(end), userId: envelope.userId };
  if (turn === undefined || !origin.kind) return origin;
  const start = await startOf(tails, { workflowId: end.execution.workflowId, turn }, end);
  if (origin.kind !== 'agent') return { ...origin, start: start.execution };
  const began = start.entries.findIndex((entry) => entry.turn === turn && entry.type === 'turn-start');
  const { state } = foldHost({ ...start, entries: start.entries.slice(0, began) });
  return { ...origin, start: start.execution, before: { state, messages: await messagesBefore(end, turn) } };
}

function kindOf(snapshot: Snapshot): RunOrigin['kind'] {
  const { host, carried } = openedOf(snapshot).envelope;
  if (host) return ({ session: 'agent', service: 'service', channel: undefined } as const)[host.kind];
  const begun = snapshot.entries.find((entry) => entry.type === 'begun');
  if (carried?.checkpoint || begun?.beginning.agent) return 'agent';
  // Otherwise it is a plain Temporal workflow, or it ended before any code of its own ran.
  return begun || carried ? 'workflow' : undefined;
}
