import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend } from '../../backend/backend.js';
import type { OwnState } from '../../history/index.js';
import { ApprovalNotFoundError, DeliveryTimeoutError, RunStatusError } from '../../protocol/errors/index.js';
import { isInTree, parseStepId, type RunAddress } from '../../protocol/stored/ids.js';
import { APPROVAL_SIGNAL, type ApprovalResponse } from '../../protocol/stored/signals.js';
import { assertInput } from '../../protocol/util/checks.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import { reasonCheck, sendSignal, type Signalling, VISIBILITY_TIMEOUT_MS } from './steer.js';

const LOOK_AGAIN_MS = 200;

/**
 * Responds to an approval of a run or of one below it, and returns the response that stands.
 *
 * - The first response in history stands. A later one changes nothing, and is no error.
 * - A response names only the step, so what runs is the recorded input.
 * - It goes straight to its run, so it must not overtake a stop that is still on its way down the tree: below a
 *   cancel it is refused, and below an interrupt an approval waits until the run has heard of the interrupt.
 */
export async function respondToApproval(
  backend: Signalling & Pick<Backend, 'settings'>,
  root: RunAddress,
  approvalId: string,
  response: Omit<ApprovalResponse, 'number'>,
): Promise<{ approved: boolean }> {
  assertInput('deny()', reasonCheck, response.reason);
  const asked = typeof approvalId === 'string' ? parseStepId(approvalId) : undefined;
  if (asked && isInTree(asked.workflowId, root.workflowId)) {
    const standing = await unlessNotFound(
      settle(backend, asked.workflowId, { number: asked.stepNumber, ...response }),
    );
    if (standing) return { approved: standing.approved };
  }
  const { pendingApprovals } = await backend.history.state(root);
  throw new ApprovalNotFoundError(
    String(approvalId),
    pendingApprovals.map((pending) => pending.approvalId),
  );
}

/** Returns the response that stands, or nothing where no such approval was asked for or a cancel dropped it. */
async function settle(
  backend: Signalling & Pick<Backend, 'settings'>,
  workflowId: string,
  response: ApprovalResponse,
): Promise<ApprovalResponse | undefined> {
  const { history, settings } = backend;
  const { number } = response;
  const isSettled = ({ approvals }: OwnState): boolean => !approvals.has(number);
  let run = await history.ownState({ workflowId });
  for (const deadline = Date.now() + VISIBILITY_TIMEOUT_MS; !isSettled(run) && !run.isCancelled;) {
    const stop = await history.stopAbove(workflowId);
    if (stop === 'cancel') return undefined;
    if (!stop || run.isInterrupted || !response.approved) break;
    if (Date.now() > deadline) {
      const what = `passed the interrupt on to "${workflowId}", so its call would run now. Start one, and approve again.`;
      throw new DeliveryTimeoutError(workflowId, settings.taskQueue, what);
    }
    await sleep(LOOK_AGAIN_MS);
    run = await history.ownState({ workflowId });
  }
  if (isSettled(run)) return run.responses.get(number);
  await sendSignal(backend, { workflowId }, 'answer', APPROVAL_SIGNAL, response).catch((error) => {
    // Another response may have let the run end in the meantime.
    if (!(error instanceof RunStatusError)) throw error;
  });
  const settled = await history.untilOwnState(run, undefined, isSettled, VISIBILITY_TIMEOUT_MS);
  return settled ? settled.responses.get(number) : response;
}
