import type { Link } from '../../backend/backend.js';
import type { Entry } from '../../history/decode/entries.js';
import { lookAt, openedOf } from '../../history/follow/locate.js';
import { foldState } from '../../history/views/state.js';
import { RunNotFoundError, RunStatusError } from '../../protocol/errors/index.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import { CANCEL_TURN_SIGNAL } from '../../protocol/stored/inbox.js';
import { INTERRUPT_SIGNAL, RESUME_SIGNAL, type Steer } from '../../protocol/stored/run-records.js';
import { must } from '../../protocol/util/checks.js';
import { typedErrors } from './typed-errors.js';

/** Temporal holds a signal back while a workflow task runs, which a dead worker can make last 10 seconds. */
export const VISIBILITY_TIMEOUT_MS = 15_000;

export const reasonCheck = must(
  'a reason of at most 10,000 characters',
  (value) => value === undefined || (typeof value === 'string' && value.length <= 10_000),
);

/** Throws `RunStatusError` if the run's workflow has ended. */
export async function sendSignal(
  { temporal, tails }: Link,
  address: RunAddress,
  action: string,
  name: string,
  payload: unknown,
): Promise<void> {
  const { workflowId, turn } = address;
  try {
    await typedErrors(workflowId, () => temporal.workflow.getHandle(workflowId).signal(name, payload));
  } catch (error) {
    const end =
      error instanceof RunNotFoundError &&
      (await lookAt(tails, address, (tail) => foldState(tail, turn))).end;
    throw end ? new RunStatusError(runIdOf(address), end.status, action, 'open') : error;
  }
}

/** Interrupts or resumes a run, and waits until that shows, so that the next `getState()` has it. */
export async function setInterrupted(
  link: Link,
  address: RunAddress,
  wanted: boolean,
  reason?: string,
): Promise<void> {
  const { turn } = address;
  const action = wanted ? 'interrupt' : 'resume';
  const { execution, lastEventId, isHost, isInterrupted, end } = await lookAt(
    link.tails,
    address,
    (tail) => ({
      execution: tail.execution,
      lastEventId: tail.lastEventId,
      isHost: turn === undefined && openedOf(tail).envelope.host,
      ...foldState(tail, turn),
    }),
  );
  if (isHost)
    throw new RunStatusError(runIdOf(address), `a whole ${isHost.kind}`, action, 'one of its turns');
  if (end) throw new RunStatusError(runIdOf(address), end.status, action, wanted ? 'open' : 'interrupted');
  if (isInterrupted === wanted) return;
  await sendSignal(link, address, action, wanted ? INTERRUPT_SIGNAL : RESUME_SIGNAL, {
    turn,
    reason,
  } satisfies Steer);
  // The run may have continued as new since it was looked at, so that the signal went to a later execution.
  const deadline = Date.now() + VISIBILITY_TIMEOUT_MS;
  for (let at = execution, after = lastEventId; ; after = 0) {
    const isNews = (entry: Entry): boolean =>
      entry.type === 'continued' ||
      ([action, 'run-end'].includes(entry.type) && entry.turn === turn && entry.place[0] > after);
    const timeoutMs = deadline - Date.now();
    const news = await link.tails.until(at, ({ entries }) => entries.find(isNews), { timeoutMs });
    if (news?.type !== 'continued') return;
    at = { workflowId: at.workflowId, executionId: news.executionId };
  }
}

export async function cancelRun(link: Link, address: RunAddress): Promise<void> {
  const { workflowId, turn } = address;
  const { end } = await lookAt(link.tails, address, (tail) => foldState(tail, turn));
  if (end && end.status !== 'cancelled')
    throw new RunStatusError(runIdOf(address), end.status, 'cancel', 'open');
  if (end) return;
  if (turn !== undefined)
    return sendSignal(link, address, 'cancel', CANCEL_TURN_SIGNAL, { turn } satisfies Steer);
  await typedErrors(workflowId, () => link.temporal.workflow.getHandle(workflowId).cancel());
}
