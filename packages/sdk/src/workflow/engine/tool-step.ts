import { CancellationScope, condition, scheduleLocalActivity } from '@temporalio/workflow';
import { fromErrorRecord } from '../../protocol/error-record.js';
import { ApprovalDeniedError, ToolOutcomeUnknownError } from '../../protocol/errors.js';
import { readAttemptFailure } from '../../protocol/failures.js';
import { HEARTBEAT_TIMEOUT_MS, MAX_LOCAL_TOOL_BYTES } from '../../protocol/limits.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/records.js';
import { DEFAULT_TOOL_ATTEMPTS } from '../../protocol/retry.js';
import type { Fact } from '../../protocol/run-records.js';
import {
  attemptIdOf,
  DEFAULT_TOOL_TIMEOUT_MS,
  LOCAL_TOOL_ACTIVITY,
  type LocalToolResult,
  TOOL_ACTIVITY,
  type ToolPlan,
  type ToolRequest,
  type ToolResult,
} from '../../protocol/step-records.js';
import { byteLength } from '../../protocol/values.js';
import { type AttemptOutcome, runActivity, summarize, withRetries } from './attempts.js';
import type { Run } from './run.js';
import type { Step } from './step.js';

/** Their results are sent in one message. Any more at once run as ordinary activities. */
const MAX_LOCAL_TOOLS = 12;

/** The worker holds a tool to its timeout and reports that. Temporal's own limit comes this much later. */
const TIMEOUT_MARGIN_MS = 10_000;

/** Runs a tool within its step: the approval, if it needs one, then the attempts. */
export async function runTool(
  run: Run,
  step: Step,
  { input, plan, model }: Pick<ToolRequest, 'input' | 'model'> & { plan: ToolPlan },
): Promise<{ result: ToolResult; attemptId: string }> {
  if (plan.approval) await awaitApproval(run, step, input, plan.approval.timeoutMs);

  const { userId, id: runId } = run;
  const sessionId = run.envelope.parent?.sessionId ?? runId;
  const call = { idempotencyKey: step.stableId(run.seed), runId, sessionId, userId };
  const retry = { ...plan.retry, maxAttempts: plan.retry?.maxAttempts ?? DEFAULT_TOOL_ATTEMPTS };
  const startToCloseTimeout = (plan.timeoutMs ?? DEFAULT_TOOL_TIMEOUT_MS) + TIMEOUT_MARGIN_MS;
  let attempt = 0;

  const outcome = await withRetries<ToolResult>(run, step, retry, () => {
    const request = { step: step.header, attempt: ++attempt, input, timeoutMs: plan.timeoutMs, call, model };
    const isLocal =
      plan.local &&
      run.localToolsRunning < MAX_LOCAL_TOOLS &&
      !run.outbox.chooseBySize('remote', byteLength(toRecord({ input })) > MAX_LOCAL_TOOL_BYTES);
    if (isLocal) return runLocally(run, step, request, startToCloseTimeout);
    return runActivity(run, step, TOOL_ACTIVITY, request, {
      startToCloseTimeout,
      heartbeatTimeout: plan.heartbeatTimeoutMs ?? HEARTBEAT_TIMEOUT_MS,
      shielded: retry.maxAttempts === 1,
    });
  });

  if (!outcome.failure)
    return { result: outcome.result, attemptId: attemptIdOf({ step: step.header, attempt }) };
  const { kind, error } = outcome.failure;
  const cause = fromErrorRecord(error);
  if (kind !== 'lost' && kind !== 'handed-over') throw cause;
  throw Object.assign(new ToolOutcomeUnknownError(step.header.name, call.idempotencyKey), { cause });
}

/** Parks the step until someone answers. Throws `ApprovalDeniedError` unless the answer is yes. */
export async function awaitApproval(run: Run, step: Step, input: unknown, timeoutMs?: number): Promise<void> {
  if (step.earlier?.approved) return;
  const { outbox, steering } = run;
  const { number, name } = step.header;
  const subject = `The input of tool "${name}"`;
  const request: Fact = { type: 'approval-request', step: step.header, input };
  await outbox.fit([toRecord(request, subject)], subject);
  try {
    await outbox.record(request, subject, () => steering.approvals.set(number, undefined));
    step.isOpened = true;
    if (!(await waitUntil(() => steering.approvals.get(number) !== undefined, timeoutMs))) {
      const expiry = { number, approved: false, reason: 'Nobody answered in time.' };
      await outbox.record({ type: 'approval-closed', ...expiry }, subject, () => steering.answer(expiry));
    }
    const { approved, reason } = steering.approvals.get(number)!;
    if (!approved) throw new ApprovalDeniedError(name, reason);
  } finally {
    steering.approvals.delete(number);
  }
}

/** Says whether the predicate came to hold in time. */
export async function waitUntil(predicate: () => boolean, timeoutMs?: number): Promise<boolean> {
  if (timeoutMs !== undefined) return predicate() || condition(predicate, Math.max(1, timeoutMs));
  await condition(predicate);
  return true;
}

async function runLocally(
  run: Run,
  step: Step,
  request: ToolRequest,
  startToCloseTimeout: number,
): Promise<AttemptOutcome<ToolResult>> {
  run.localToolsRunning++;
  try {
    await run.outbox.drain();
    const marker = await CancellationScope.nonCancellable(() =>
      scheduleLocalActivity<Stored<LocalToolResult>>(LOCAL_TOOL_ACTIVITY, [toRecord(request)], {
        startToCloseTimeout,
        retry: { maximumAttempts: 1 },
        summary: summarize(step, step.header.name, request.attempt),
      }),
    );
    step.isOpened = true;
    await run.outbox.turn(byteLength(marker));
    return fromRecord(marker);
  } catch (thrown) {
    return { failure: readAttemptFailure(thrown, step.header) };
  } finally {
    run.localToolsRunning--;
  }
}
