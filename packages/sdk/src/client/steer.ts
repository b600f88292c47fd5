import type { Link } from '../connection/link.js';
import { foldState } from '../history/read-state.js';
import { must } from '../protocol/checks.js';
import { RunNotFoundError, RunStatusError } from '../protocol/errors.js';
import { INTERRUPT_SIGNAL, RESUME_SIGNAL } from '../protocol/run-records.js';
import { typedErrors } from './typed-errors.js';

/** Temporal holds a signal back while a workflow task runs, which a dead worker can make last 10 seconds. */
export const VISIBILITY_TIMEOUT_MS = 15_000;

export const reasonCheck = must(
  'a reason of at most 10,000 characters',
  (value) => value === undefined || (typeof value === 'string' && value.length <= 10_000),
);

/** Throws `RunStatusError` for a run that has ended. */
export async function sendSignal(
  { temporal, tails }: Link,
  workflowId: string,
  action: string,
  name: string,
  payload: unknown,
): Promise<void> {
  try {
    await typedErrors(workflowId, () => temporal.workflow.getHandle(workflowId).signal(name, payload));
  } catch (error) {
    const end = error instanceof RunNotFoundError && (await tails.current(workflowId, foldState)).end;
    throw end ? new RunStatusError(workflowId, end.status, action, 'open') : error;
  }
}

/** Interrupts or resumes a run, and waits until that shows, so that the next `getState()` has it. */
export async function setInterrupted(
  link: Link,
  workflowId: string,
  wanted: boolean,
  reason?: string,
): Promise<void> {
  const action = wanted ? 'interrupt' : 'resume';
  const { execution, lastEventId, isInterrupted, end } = await link.tails.current(workflowId, (tail) => ({
    execution: tail.execution,
    lastEventId: tail.lastEventId,
    ...foldState(tail),
  }));
  if (end) throw new RunStatusError(workflowId, end.status, action, wanted ? 'open' : 'interrupted');
  if (isInterrupted === wanted) return;
  await sendSignal(link, workflowId, action, wanted ? INTERRUPT_SIGNAL : RESUME_SIGNAL, { reason });
  await link.tails.until(
    execution,
    ({ entries }) => entries.findLast(({ type, place }) => type === action && place[0] > lastEventId),
    { timeoutMs: VISIBILITY_TIMEOUT_MS },
  );
}
