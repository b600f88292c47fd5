import type { AgentInput, RunEvent } from '@perdure/sdk/client';
import {
  addSpend,
  foldHost,
  type Link,
  lookAt,
  messagesBefore,
  NO_SPEND,
  openedOf,
  type RunAddress,
  runIdOf,
  type Snapshot,
  startOf,
  streamEvents,
} from '@perdure/sdk/internal';
import type { CapturedRun, CapturedStep } from './captured-run.js';

type EventOf<Type> = Extract<RunEvent, { type: Type }>;

/** A run as history tells it, which knows no variant. */
export type ReadRun = Omit<CapturedRun, 'variant'>;

/**
 * Folds the events of a run that has ended. Gives nothing for what is no run of a user's definition.
 *
 * @param ending The execution in which it ended, if that is known.
 */
export async function readRun(
  { tails }: Link,
  address: RunAddress,
  signal: AbortSignal,
  ending?: Snapshot,
): Promise<ReadRun | undefined> {
  const { workflowId, turn } = address;
  const snapshot = ending ?? (await lookAt(tails, address, (found) => found));
  const { name, taskQueue, envelope } = openedOf(snapshot);
  const kind = kindOf(snapshot);
  if (!kind) return undefined;

  const id = runIdOf(address);
  const start = turn === undefined ? undefined : await startOf(tails, { workflowId, turn }, snapshot);
  const { first, last, steps } = await foldEvents(
    id,
    streamEvents(tails, address, { start: start?.execution }, signal),
  );
  signal.throwIfAborted();
  const isSessions = kind === 'agent' && turn !== undefined;
  const input = isSessions
    ? await inputOfTurn(start!, snapshot, turn, first.input as AgentInput)
    : first.input;
  const spend = steps.reduce(
    (sum, { usage, costUsd = 0 }) => addSpend(sum, usage && { usage, costUsd }),
    NO_SPEND,
  );
  return {
    id,
    parentRunId: first.parentRunId,
    definition: kind === 'service' ? `${name}.${first.name}` : name,
    kind,
    status: last.status,
    taskQueue,
    userId: (kind === 'agent' ? Object(input).userId : undefined) ?? envelope.userId,
    input,
    output: last.output,
    error: last.error,
    steps,
    ...spend,
    latencyMs: last.timeMs! - first.timeMs!,
    startedAt: new Date(first.timeMs!),
    finishedAt: new Date(last.timeMs!),
  };
}

function kindOf(snapshot: Snapshot): ReadRun['kind'] | undefined {
  const { host, carried } = openedOf(snapshot).envelope;
  if (host) return ({ session: 'agent', service: 'service', channel: undefined } as const)[host.kind];
  const begun = snapshot.entries.find((entry) => entry.type === 'begun');
  if (carried?.checkpoint || begun?.beginning.agent) return 'agent';
  // Otherwise it is a plain Temporal workflow, or it ended before any code of its own ran.
  return begun || carried ? 'workflow' : undefined;
}

async function foldEvents(
  id: string,
  events: AsyncIterable<RunEvent>,
): Promise<{ first: EventOf<'run-start'>; last: EventOf<'run-finish'>; steps: CapturedStep[] }> {
  let first!: EventOf<'run-start'>;
  let last!: EventOf<'run-finish'>;
  const names = new Map<string, string>();
  const steps = new Map<string, { step: CapturedStep; startMs: number }>();
  for await (const event of events) {
    if (event.type === 'run-start') {
      names.set(event.runId, event.name);
      if (event.runId === id) first = event;
    } else if (event.type === 'run-finish' && event.runId === id) last = event;
    else if (event.type === 'step-start') {
      const { kind, name, input } = event;
      const step = { kind, name, definition: names.get(event.runId)!, input };
      steps.set(event.stepId, { step, startMs: event.timeMs! });
    } else if (event.type === 'step-finish') {
      const { output, error, usage, costUsd, timeMs } = event;
      const { step, startMs } = steps.get(event.stepId)!;
      Object.assign(step, { output, error, usage, costUsd, latencyMs: timeMs! - startMs });
    }
  }
  return { first, last, steps: [...steps.values()].map(({ step }) => step) };
}

/** The input with which a run outside the session would be where the turn was. */
async function inputOfTurn(
  start: Snapshot,
  end: Snapshot,
  turn: number,
  given: AgentInput,
): Promise<AgentInput> {
  const began = start.entries.findIndex((entry) => entry.turn === turn && entry.type === 'turn-start');
  const { state } = foldHost({ ...start, entries: start.entries.slice(0, began) } as Snapshot);
  const messages = await messagesBefore(end, turn);
  return { state, ...given, messages: messages.length > 0 ? messages : undefined };
}
