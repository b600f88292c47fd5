import type { Backend } from '../../backend/backend.js';
import type { OwnState } from '../../history/index.js';
import { LimitExceededError, RunNotFoundError, RunStatusError } from '../../protocol/errors/index.js';
import { type RunAddress, runIdOf } from '../../protocol/stored/ids.js';
import {
  CANCEL_TURN_SIGNAL,
  INTERRUPT_SIGNAL,
  RESUME_SIGNAL,
  SIGNAL_UPDATE,
  type Steer,
} from '../../protocol/stored/signals.js';
import { must } from '../../protocol/util/checks.js';
import { typedErrors } from './typed-errors.js';

/** Temporal holds a signal back while a workflow task runs, which a dead worker can make last 10 seconds. */
export const VISIBILITY_TIMEOUT_MS = 15_000;

export const reasonCheck = must(
  'a reason of at most 10,000 characters',
  (value) => value === undefined || (typeof value === 'string' && value.length <= 10_000),
);

export type Signalling = Pick<Backend, 'temporal' | 'history'>;

/** Throws `RunStatusError` if the run's workflow has ended. */
export async function sendSignal(
  { temporal, history }: Signalling,
  address: RunAddress,
  action: string,
  name: string,
  payload: unknown,
): Promise<void> {
  const { workflowId } = address;
  try {
    await typedErrors(workflowId, () => temporal.workflow.getHandle(workflowId).signal(name, payload));
  } catch (error) {
    if (error instanceof LimitExceededError && name.startsWith('perdure.'))
      return sendAsUpdate(temporal, workflowId, name, payload, error);
    const end = error instanceof RunNotFoundError && (await history.ownState(address)).end;
    throw end ? new RunStatusError(runIdOf(address), end.status, action, 'open') : error;
  }
}

/** A run that takes no more signals must still be steered. An update has a limit of its own, but needs a worker. */
async function sendAsUpdate(
  temporal: Backend['temporal'],
  workflowId: string,
  name: string,
  payload: unknown,
  refusal: Error,
): Promise<void> {
  const update = (): Promise<unknown> =>
    temporal.workflow.getHandle(workflowId).executeUpdate(SIGNAL_UPDATE, { args: [name, payload] });
  await temporal.withDeadline(Date.now() + VISIBILITY_TIMEOUT_MS, update).catch((cause) => {
    throw Object.assign(refusal, {
      cause,
      message: `${refusal.message} Until then, steering it needs a running worker.`,
    });
  });
}

/** Interrupts or resumes a run, and waits until that shows, so that the next `getState()` has it. */
export async function setInterrupted(
  backend: Signalling,
  address: RunAddress,
  wanted: boolean,
  reason?: string,
): Promise<void> {
  const { turn } = address;
  const action = wanted ? 'interrupt' : 'resume';
  const before = await backend.history.ownState(address);
  const { host, isInterrupted, end } = before;
  if (host && turn === undefined)
    throw new RunStatusError(runIdOf(address), `a whole ${host.kind}`, action, 'one of its turns');
  if (end) throw new RunStatusError(runIdOf(address), end.status, action, wanted ? 'open' : 'interrupted');
  if (isInterrupted === wanted) return;
  await sendSignal(backend, address, action, wanted ? INTERRUPT_SIGNAL : RESUME_SIGNAL, {
    turn,
    reason,
  } satisfies Steer);
  // Someone else may undo it at once, so a new interrupt counts whichever way the run stands.
  const isShown = (now: OwnState): unknown =>
    now.end ||
    now.isInterrupted === wanted ||
    (now.lastInterrupt && now.lastInterrupt.timeMs !== before.lastInterrupt?.timeMs);
  await backend.history.untilOwnState(before, turn, isShown, VISIBILITY_TIMEOUT_MS);
}

export async function cancelRun(backend: Signalling, address: RunAddress): Promise<void> {
  const { workflowId, turn } = address;
  const { end } = await backend.history.ownState(address);
  if (end && end.status !== 'cancelled')
    throw new RunStatusError(runIdOf(address), end.status, 'cancel', 'open');
  if (end) return;
  if (turn !== undefined)
    return sendSignal(backend, address, 'cancel', CANCEL_TURN_SIGNAL, { turn } satisfies Steer);
  await typedErrors(workflowId, () => backend.temporal.workflow.getHandle(workflowId).cancel());
}
