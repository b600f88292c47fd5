import type { Backend } from '../../backend/backend.js';
import { ToolCallNotFoundError } from '../../protocol/errors/index.js';
import { parseStepId } from '../../protocol/stored/ids.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Outcome } from '../../protocol/stored/run-records.js';
import { COMPLETION_SIGNAL } from '../../protocol/stored/signals.js';
import type { StepHeader } from '../../protocol/stored/step-records.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import { sendSignal, type Signalling } from './steer.js';

/** Returns an open tool call its outcome. The first one stands. */
export async function completeTool(
  backend: Signalling & Pick<Backend, 'payloads'>,
  token: string,
  outcome: Outcome,
): Promise<void> {
  const { workflowId, stepNumber } = parseStepId(String(token)) ?? {};
  // After `retry()` a call has a new number, and still the token that it handed out.
  const isNamed = ({ kind, number, origin = number }: StepHeader): boolean =>
    kind === 'tool' && origin === stepNumber;
  const run = workflowId && (await unlessNotFound(backend.history.ownState({ workflowId })));
  const step = run && [...run.steps.values()].find(isNamed);
  if (!step) throw new ToolCallNotFoundError(String(token));
  const subject = "The tool's output";
  const record = toRecord({ number: step.number, outcome }, subject);
  await backend.payloads.assertFits(record, subject);
  await sendSignal(backend, { workflowId }, 'complete a tool of', COMPLETION_SIGNAL, record);
}
