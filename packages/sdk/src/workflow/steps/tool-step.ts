import { DEFAULT_TOOL_ATTEMPTS } from '../../protocol/api/retry.js';
import {
  ApprovalDeniedError,
  ToolOutcomeUnknownError,
  ToolTimeoutError,
} from '../../protocol/errors/index.js';
import { fromErrorRecord, toErrorRecord } from '../../protocol/stored/error-record.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Fact, Outcome } from '../../protocol/stored/run-records.js';
import {
  attemptIdOf,
  DEFAULT_TOOL_TIMEOUT_MS,
  TOOL_ACTIVITY,
  type ToolPlan,
  type ToolRequest,
  type ToolResult,
} from '../../protocol/stored/step-records.js';
import { HEARTBEAT_TIMEOUT_MS, MAX_LOCAL_TOOL_BYTES } from '../../protocol/util/limits.js';
import { byteLength } from '../../protocol/util/values.js';
import { waitUntil } from '../execution/wait.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';
import { type AttemptOutcome, runActivity, withRetries } from './attempts.js';
import { isRehearsal, rehearse } from './rehearsal.js';

/** Their results are sent in one message. Any more at once run as ordinary activities. */
const MAX_LOCAL_TOOLS = 12;

/** The worker holds a tool to its timeout and reports that. Temporal's own limit comes this much later. */
const TIMEOUT_MARGIN_MS = 10_000;

type Call = Pick<ToolRequest, 'builtin' | 'input' | 'model'> & { plan: ToolPlan };

/**
 * Runs a tool within its step: the approval, if it needs one, then the attempts.
 * Gives the attempt's id too, where history holds the result under it.
 */
export async function runTool(
  run: Run,
  step: Step,
  call: Call,
): Promise<{ result: ToolResult; attemptId?: string }> {
  const { completions } = run.steering;
  if (call.plan.approval) await awaitApproval(run, step, call.input, call.plan.approval.timeoutMs);
  // An outside system may answer before the tool has returned.
  completions.set(step.header.number, undefined);
  try {
    const { result, request } = await attemptTool(run, step, call);
    if (!result.later) return { result, attemptId: attemptIdOf(request) };
    return { result: await awaitCompletion(run, step, request, result) };
  } finally {
    completions.delete(step.header.number);
  }
}

async function attemptTool(
  run: Run,
  step: Step,
  { plan, ...given }: Call,
): Promise<{ result: ToolResult; request: ToolRequest }> {
  const { userId, state, trace, id: runId } = run;
  const { sessionId = runId } = run.options;
  const call = { idempotencyKey: step.stableId(run.seed), runId, sessionId, userId, state };
  const retry = { ...plan.retry, maxAttempts: plan.retry?.maxAttempts ?? DEFAULT_TOOL_ATTEMPTS };
  let request: ToolRequest = {
    step: step.header,
    attempt: 0,
    timeoutMs: plan.timeoutMs,
    call,
    trace,
    ...given,
  };

  const outcome = await withRetries<ToolResult>(run, step, retry, async () => {
    request = { ...request, attempt: request.attempt + 1 };
    const isLocal =
      plan.local &&
      run.host.localToolsRunning < MAX_LOCAL_TOOLS &&
      !run.outbox.chooseBySize('remote', byteLength(toRecord({ input: given.input })) > MAX_LOCAL_TOOL_BYTES);
    const attempted = await (isLocal
      ? runLocally(run, step, request)
      : runActivity<ToolResult>(run, step, TOOL_ACTIVITY, request, {
          startToCloseTimeout: (plan.timeoutMs ?? DEFAULT_TOOL_TIMEOUT_MS) + TIMEOUT_MARGIN_MS,
          heartbeatTimeout: plan.heartbeatTimeoutMs ?? HEARTBEAT_TIMEOUT_MS,
          // A subprocess can always be killed.
          shielded: retry.maxAttempts === 1 && step.header.kind !== 'exec',
        }));
    request.progress = attempted.failure?.progress ?? request.progress;
    return attempted;
  });

  if (!outcome.failure) return { result: outcome.result, request };
  const { kind, error } = outcome.failure;
  const cause = fromErrorRecord(error);
  if (kind !== 'lost' && kind !== 'handed-over') throw cause;
  throw Object.assign(new ToolOutcomeUnknownError(step.header.name, call.idempotencyKey), { cause });
}

async function awaitCompletion(
  run: Run,
  step: Step,
  request: ToolRequest,
  { later, statePatch }: ToolResult,
): Promise<ToolResult> {
  const { number, name } = step.header;
  const outcomeOf = (): Outcome | undefined => run.steering.completions.get(number);
  await waitUntil(() => outcomeOf() !== undefined, later!.timeoutMs);
  const { output, error } = outcomeOf() ?? {
    error: toErrorRecord(new ToolTimeoutError(name, later!.timeoutMs!)),
  };
  if (error) throw fromErrorRecord(error);
  const result = { ...(await run.host.worker.ask('finishTool', { request, output })), statePatch };
  await run.outbox.record({ type: 'step-end', step: step.header, outcome: { output: result } });
  return result;
}

/** Parks the step until someone answers. Throws `ApprovalDeniedError` unless the answer is yes. */
export async function awaitApproval(run: Run, step: Step, input: unknown, timeoutMs?: number): Promise<void> {
  step.isApproved = step.earlier?.approved;
  if (step.isApproved) return;
  if (isRehearsal()) return void (await rehearse(run, step, input, true));
  const { outbox, steering } = run;
  const { number, name } = step.header;
  const subject = `The input of tool "${name}"`;
  const request: Fact = { type: 'approval-request', step: step.header, input };
  await outbox.fit([toRecord(request, subject)], subject);
  try {
    await outbox.record(request, subject, () => steering.approvals.set(number, undefined));
    step.isOpened = true;
    const isAnswered = (): boolean => steering.approvals.get(number) !== undefined;
    await waitUntil(() => isAnswered() || steering.unattended !== undefined, timeoutMs);
    if (!isAnswered()) {
      run.isTurnedAway ||= steering.unattended !== undefined;
      await closeApproval(run, number, steering.unattended ?? 'Nobody answered in time.');
    }
    const { approved, reason } = steering.approvals.get(number)!;
    if (!approved) throw new ApprovalDeniedError(name, reason);
    step.isApproved = true;
  } finally {
    steering.approvals.delete(number);
  }
}

/** Denies an approval that nobody has answered. An answer that comes first still stands. */
function closeApproval({ outbox, steering }: Run, number: number, reason: string): Promise<void> {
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
