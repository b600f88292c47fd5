import { fromErrorRecord } from '../../protocol/error-record.js';
import { ApprovalDeniedError, ToolOutcomeUnknownError } from '../../protocol/errors.js';
import { HEARTBEAT_TIMEOUT_MS, MAX_LOCAL_TOOL_BYTES } from '../../protocol/limits.js';
import { toRecord } from '../../protocol/records.js';
import { DEFAULT_TOOL_ATTEMPTS } from '../../protocol/retry.js';
import type { Fact } from '../../protocol/run-records.js';
import {
  attemptIdOf,
  DEFAULT_TOOL_TIMEOUT_MS,
  TOOL_ACTIVITY,
  type ToolPlan,
  type ToolRequest,
  type ToolResult,
} from '../../protocol/step-records.js';
import { byteLength } from '../../protocol/values.js';
import { type AttemptOutcome, runActivity, withRetries } from './attempts.js';
import type { Run } from './run.js';
import type { Step } from './step.js';
import { waitUntil } from './wait-until.js';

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

  const { userId, state, id: runId } = run;
  const { sessionId = runId } = run.options;
  const call = { idempotencyKey: step.stableId(run.seed), runId, sessionId, userId, state };
  const retry = { ...plan.retry, maxAttempts: plan.retry?.maxAttempts ?? DEFAULT_TOOL_ATTEMPTS };
  const startToCloseTimeout = (plan.timeoutMs ?? DEFAULT_TOOL_TIMEOUT_MS) + TIMEOUT_MARGIN_MS;
  let attempt = 0;

  const outcome = await withRetries<ToolResult>(run, step, retry, () => {
    const request = { step: step.header, attempt: ++attempt, input, timeoutMs: plan.timeoutMs, call, model };
    const isLocal =
      plan.local &&
      run.host.localToolsRunning < MAX_LOCAL_TOOLS &&
      !run.outbox.chooseBySize('remote', byteLength(toRecord({ input })) > MAX_LOCAL_TOOL_BYTES);
    if (isLocal) return runLocally(run, step, request);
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
      await closeApproval(run, number, 'Nobody answered in time.');
    }
    const { approved, reason } = steering.approvals.get(number)!;
    if (!approved) throw new ApprovalDeniedError(name, reason);
  } finally {
    steering.approvals.delete(number);
  }
}

/** Denies an approval that nobody has answered. An answer that comes first still stands. */
export function closeApproval({ outbox, steering }: Run, number: number, reason: string): Promise<void> {
  const denial = { number, approved: false, reason };
  return outbox.record({ type: 'approval-closed', ...denial }, 'A denial', () => steering.answer(denial));
}

async function runLocally(
  { host, outbox }: Run,
  step: Step,
  request: ToolRequest,
): Promise<AttemptOutcome<ToolResult>> {
  step.throwIfStopped();
  host.localToolsRunning++;
  try {
    const local = await host.worker.ask('localTool', request);
    step.isOpened = true;
    await outbox.turn(byteLength(toRecord(local)));
    return local;
  } finally {
    host.localToolsRunning--;
  }
}
