import { setTimeout as sleep } from 'node:timers/promises';
import type { Link } from '../../backend/backend.js';
import type { Entry } from '../../history/decode/entries.js';
import type { Tail } from '../../history/follow/tail.js';
import { foldState, readState } from '../../history/views/state.js';
import { stopAbove } from '../../history/views/stop-above.js';
import {
  ApprovalNotFoundError,
  DeliveryTimeoutError,
  RunNotFoundError,
  RunStatusError,
} from '../../protocol/errors/index.js';
import { isInTree, parseStepId, type RunAddress } from '../../protocol/stored/ids.js';
import { APPROVAL_SIGNAL, type ApprovalAnswer } from '../../protocol/stored/run-records.js';
import { assertInput } from '../../protocol/util/checks.js';
import { reasonCheck, sendSignal, VISIBILITY_TIMEOUT_MS } from './steer.js';

const LOOK_AGAIN_MS = 200;

/** Answers an approval of a run or of one below it. The answer names the step only: what runs is the recorded input. */
export async function answerApproval(
  link: Link,
  root: RunAddress,
  approvalId: string,
  answer: { approved: boolean; reason?: string },
): Promise<{ approved: boolean }> {
  assertInput('deny()', reasonCheck, answer.reason);
  const asked = typeof approvalId === 'string' ? parseStepId(approvalId) : undefined;
  if (asked && isInTree(asked.workflowId, root.workflowId)) {
    const standing = await settle(link, asked.workflowId, { number: asked.stepNumber, ...answer }).catch(
      (error) => {
        if (!(error instanceof RunNotFoundError)) throw error;
      },
    );
    if (standing) return { approved: standing.approved };
  }
  const { pendingApprovals } = await readState(link.tails, root);
  throw new ApprovalNotFoundError(
    String(approvalId),
    pendingApprovals.map((pending) => pending.approvalId),
  );
}

/** Gives the answer that stands, or nothing where no such approval was asked for or it was dropped. */
async function settle(
  link: Link,
  workflowId: string,
  answer: ApprovalAnswer,
): Promise<ApprovalAnswer | undefined> {
  const { number } = answer;
  const firstAnswer = ({ entries }: Tail): ApprovalAnswer | undefined =>
    entries.find(
      (entry): entry is Entry & ApprovalAnswer =>
        entry.type === 'approval-response' && entry.number === number,
    );
  const look = (tail: Tail) => {
    const { approvals, isCancelled, isInterrupted } = foldState(tail);
    const { execution } = tail;
    return { execution, first: firstAnswer(tail), isOpen: approvals.has(number), isCancelled, isInterrupted };
  };

  // An answer goes straight to its run, and must not overtake a stop that is still on its way down.
  let before = await link.tails.current(workflowId, look);
  for (const deadline = Date.now() + VISIBILITY_TIMEOUT_MS; before.isOpen && !before.isCancelled;) {
    const stop = await stopAbove(link.tails, workflowId);
    if (stop === 'cancel') return undefined;
    if (!stop || before.isInterrupted || !answer.approved) break;
    if (Date.now() > deadline) {
      const what = `passed the interrupt on to "${workflowId}", so its call would run now. Start one, and approve again.`;
      throw new DeliveryTimeoutError(workflowId, link.settings.taskQueue, what);
    }
    await sleep(LOOK_AGAIN_MS);
    before = await link.tails.current(workflowId, look);
  }
  if (!before.isOpen) return before.first;

  await sendSignal(link, { workflowId }, 'answer', APPROVAL_SIGNAL, answer).catch((error) => {
    // Another answer may have let the run end in the meantime.
    if (!(error instanceof RunStatusError)) throw error;
  });
  const isSettled = (tail: Tail): true | undefined => !foldState(tail).approvals.has(number) || undefined;
  const settled = await link.tails.until(
    before.execution,
    (tail) => isSettled(tail) && { first: firstAnswer(tail) },
    {
      timeoutMs: VISIBILITY_TIMEOUT_MS,
    },
  );
  return settled ? settled.first : answer;
}
