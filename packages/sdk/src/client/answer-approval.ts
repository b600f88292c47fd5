import type { Link } from '../connection/link.js';
import type { Entry } from '../history/entries.js';
import { foldState, readState } from '../history/read-state.js';
import type { Tail } from '../history/tail.js';
import { assertInput } from '../protocol/checks.js';
import { ApprovalNotFoundError, RunNotFoundError, RunStatusError } from '../protocol/errors.js';
import { isInTree, parseStepId, type RunAddress } from '../protocol/ids.js';
import { APPROVAL_SIGNAL, type ApprovalAnswer } from '../protocol/run-records.js';
import { reasonCheck, sendSignal, VISIBILITY_TIMEOUT_MS } from './steer.js';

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
  const before = await link.tails.current(workflowId, (tail) => ({
    execution: tail.execution,
    first: firstAnswer(tail),
    isOpen: foldState(tail).approvals.has(number),
  }));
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
