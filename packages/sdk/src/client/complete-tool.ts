import type { Link } from '../connection/link.js';
import { foldState } from '../history/read-state.js';
import { RunNotFoundError, ToolCallNotFoundError } from '../protocol/errors.js';
import { parseStepId } from '../protocol/ids.js';
import { toRecord } from '../protocol/records.js';
import { COMPLETION_SIGNAL, type Outcome } from '../protocol/run-records.js';
import { sendSignal } from './steer.js';

/** Gives an open tool call its outcome. The first one stands. */
export async function completeTool(link: Link, token: string, outcome: Outcome): Promise<void> {
  const { workflowId, stepNumber: number } = parseStepId(String(token)) ?? {};
  const isOpen =
    workflowId &&
    (await link.tails
      .current(workflowId, (tail) => foldState(tail).steps.get(number!)?.kind === 'tool')
      .catch((error) => (error instanceof RunNotFoundError ? false : Promise.reject(error))));
  if (!isOpen) throw new ToolCallNotFoundError(String(token));
  const subject = "The tool's output";
  const record = toRecord({ number, outcome }, subject);
  await link.payloads.assertFits(record, subject);
  await sendSignal(link, { workflowId }, 'complete a tool of', COMPLETION_SIGNAL, record);
}
