import type { StepKind } from '@perdure/sdk/client';
import { answerOf, type CapturedRun, type CapturedStep } from '../capture/captured-run.js';
import type { Case, RecordedCall } from './case.js';

type Step = Pick<CapturedStep, 'kind' | 'name' | 'input' | 'output' | 'error'>;

/** The steps whose result a run depends on, and which no experiment can make up. */
const ANSWERING_KINDS: StepKind[] = ['tool', 'exec', 'ask', 'signal', 'monitor'];

export const needsRecording = (kind: StepKind): boolean => ANSWERING_KINDS.includes(kind);

/** A step that lost a race, or that its run left open. */
export const wasStopped = ({ error }: Pick<RecordedCall, 'error'>): boolean =>
  error?.name === 'RunCancelledError';

export function toCase(run: CapturedRun): Case {
  const { id, definition, input, userId, variant, status, costUsd, latencyMs, finishedAt } = run;
  // In a run that did not complete, the stopped steps lost no race: its end cut them off.
  const toolCalls = callsOf(run.steps).filter((call) => status === 'completed' || !wasStopped(call));
  const metadata = { variant, status, costUsd, latencyMs, finishedAt: finishedAt.toISOString() };
  return { id, definition, input, userId, expected: answerOf(run), toolCalls, metadata };
}

export function callsOf(steps: Step[]): RecordedCall[] {
  // A look-up of a service has an answer, and a sleep matters where something else came first.
  const matters = (step: Step): boolean =>
    needsRecording(step.kind) ||
    (step.kind === 'connect' && step.output !== undefined) ||
    (step.kind === 'sleep' && wasStopped(step));
  return steps.filter(matters).map((step) => ({ ...callOf(step), output: step.output, error: step.error }));
}

/** What tells one call from another. A task queue or a timeout does not. */
export function callOf({ kind, name, input }: Step): Pick<RecordedCall, 'kind' | 'name' | 'input'> {
  if (kind === 'tool') return { name, input };
  const call = { kind: kind as RecordedCall['kind'], name };
  if (kind === 'exec') return { ...call, input: { ...input, timeoutMs: undefined } };
  return kind === 'ask'
    ? { ...call, input: { to: input?.address?.workflowId, payload: input?.letter?.input } }
    : call;
}
