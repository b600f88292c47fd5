import type { StepKind } from '@perdure/sdk/client';
import { hostPrefixOf } from '@perdure/sdk/internal';
import { resultOf, type CapturedRun, type CapturedStep } from '../capture/captured-run.js';
import type { Case, RecordedCall } from './case.js';

type Step = Pick<CapturedStep, 'kind' | 'name' | 'input' | 'output' | 'error'>;

/** The steps that act on the outside world, or wait for it. */
const EXTERNAL_KINDS: StepKind[] = ['tool', 'exec', 'ask', 'send', 'publish', 'signal', 'monitor'];

export const needsRecording = (kind: StepKind): boolean => EXTERNAL_KINDS.includes(kind);

/** A step that lost a race, or that its run left open. */
export const wasStopped = ({ error }: Pick<RecordedCall, 'error'>): boolean =>
  error?.name === 'RunCancelledError';

export function toCase(run: CapturedRun): Case {
  const { id, definition, input, userId, variant, status, costUsd, latencyMs, finishedAt } = run;
  // In a run that did not complete, the stopped steps lost no race: its end cut them off.
  const toolCalls = callsOf(run.steps).filter((call) => status === 'completed' || !wasStopped(call));
  const metadata = { variant, status, costUsd, latencyMs, finishedAt: finishedAt.toISOString() };
  return { id, definition, input, userId, expected: resultOf(run), toolCalls, metadata };
}

export function callsOf(steps: Step[]): RecordedCall[] {
  const isSignalSent = ({ kind, input }: Step): boolean => kind === 'send' && typeof input?.to === 'string';
  // What a run signals to its own children is sent again in an experiment.
  const ownSignals = new Set(
    steps.flatMap((step) => (isSignalSent(step) && !hostPrefixOf(step.input.to) ? step.name : [])),
  );
  const hasRaced = steps.some(wasStopped);

  function matters(step: Step): boolean {
    if (step.kind === 'sleep') return hasRaced;
    // Only a look-up has an output.
    if (step.kind === 'connect') return step.output !== undefined;
    if (step.kind === 'signal') return !ownSignals.has(step.name);
    return needsRecording(step.kind) && !isSignalSent(step);
  }
  return steps.filter(matters).map((step) => ({ ...callOf(step), output: step.output, error: step.error }));
}

/** What tells one call from another. A task queue or a timeout does not. */
export function callOf({ kind, name, input }: Step): Pick<RecordedCall, 'kind' | 'name' | 'input'> {
  if (kind === 'tool') return { name, input };
  const call = { kind: kind as RecordedCall['kind'], name };
  if (kind === 'exec') return { ...call, input: { ...input, timeoutMs: undefined } };
  return input?.letter
    ? { ...call, input: { to: input.address.workflowId, payload: input.letter.input } }
    : call;
}
