import type { Link } from '../../backend/backend.js';
import { foldState } from '../../history/views/state.js';
import { RunNotFoundError, ToolCallNotFoundError } from '../../protocol/errors/index.js';
import { parseStepId } from '../../protocol/stored/ids.js';
import { toRecord } from '../../protocol/stored/records.js';
import { COMPLETION_SIGNAL, type Outcome } from '../../protocol/stored/run-records.js';
import type { StepHeader } from '../../protocol/stored/step-records.js';
import { sendSignal } from './steer.js';

/** Gives an open tool call its outcome. The first one stands. */
export async function completeTool(link: Link, token: string, outcome: Outcome): Promise<void> {
  const { workflowId, stepNumber } = parseStepId(String(token)) ?? {};
  // After `retry()` a call has a new number, and still the token that it handed out.
  const isNamed = ({ kind, number, origin = number }: StepHeader): boolean =>
    kind === 'tool' && origin === stepNumber;
  const step =
    workflowId &&
    (await link.tails
      .current(workflowId, (tail) => [...foldState(tail).steps.values()].find(isNamed))
      .catch((error) => (error instanceof RunNotFoundError ? undefined : Promise.reject(error))));
  if (!step) throw new ToolCallNotFoundError(String(token));
  const subject = "The tool's output";
  const record = toRecord({ number: step.number, outcome }, subject);
  await link.payloads.assertFits(record, subject);
  await sendSignal(link, { workflowId }, 'complete a tool of', COMPLETION_SIGNAL, record);
}
