import type { AgentInput, RunEvent } from '@perdure/sdk/client';
import {
  addSpend,
  type Backend,
  fieldsOf,
  NO_SPEND,
  type RunAddress,
  runIdOf,
  type RunOrigin,
} from '@perdure/sdk/internal';
import type { CapturedRun, CapturedStep } from './captured-run.js';

type EventOf<Type> = Extract<RunEvent, { type: Type }>;

/** A run as history tells it, which knows no variant. */
export type ReadRun = Omit<CapturedRun, 'variant'>;

/**
 * Folds the events of a run that has ended. Returns undefined for what is no run of a user's definition.
 *
 * @param origin What it was started as, if that is known.
 */
export async function readRun(
  { history }: Backend,
  address: RunAddress,
  signal: AbortSignal,
  origin?: RunOrigin,
): Promise<ReadRun | undefined> {
  const { name, kind, taskQueue, userId, start, before } = origin ?? (await history.origin(address));
  if (!kind) return undefined;

  const id = runIdOf(address);

  const { first, last, steps } = await foldEvents(id, history.events(address, { start }, signal));
  signal.throwIfAborted();
  // A turn gets the input with which a run outside the session would be where it was.
  const messages = before?.messages.length ? before.messages : undefined;
  const input = before ? { state: before.state, ...(first.input as AgentInput), messages } : first.input;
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
    userId: (kind === 'agent' ? fieldsOf<AgentInput>(input).userId : undefined) ?? userId,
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
