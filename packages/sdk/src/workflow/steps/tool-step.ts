import { DEFAULT_TOOL_ATTEMPTS } from '../../protocol/api/retry.js';
import { ToolOutcomeUnknownError, ToolTimeoutError } from '../../protocol/errors/index.js';
import { fromErrorRecord, toErrorRecord } from '../../protocol/stored/error-record.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Outcome } from '../../protocol/stored/run-records.js';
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
import { awaitApproval } from './approval.js';
import { ANY_WORKER, type AttemptOutcome, runActivity, withRetries } from './attempts.js';

/** The results of local tools are sent in one message. Any more at once run as ordinary activities. */
const MAX_LOCAL_TOOLS = 12;

/** The worker holds a tool to its timeout and reports that. Temporal's own limit comes this much later. */
const TIMEOUT_MARGIN_MS = 10_000;

type Call = Pick<ToolRequest, 'builtin' | 'input' | 'model'> & { plan: ToolPlan };

/**
 * Runs a tool within its step: the approval, if it needs one, then the attempts.
 * Returns the attempt's id too, where history holds the result under it.
 */
export async function runTool(
  run: Run,
  step: Step,
  call: Call,
): Promise<{ result: ToolResult; attemptId?: string }> {
  const { completions } = run;
  if (call.plan.approval) await awaitApproval(run, step, call.input, call.plan.approval.timeoutMs);
  // An outside system may respond before the tool has returned.
  completions.open(step.header.number);
  try {
    const { result, request } = await attemptTool(run, step, call);
    if (!result.later) return { result, attemptId: attemptIdOf(request) };
    return { result: await awaitCompletion(run, step, request, result) };
  } finally {
    completions.close(step.header.number);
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

  const outcome = await withRetries<ToolResult>(run, step, retry, async (wasBlocked) => {
    request = { ...request, ...run.conditions, attempt: request.attempt + 1 };
    const isLocal =
      plan.local &&
      run.execution.worker.openLocalTools < MAX_LOCAL_TOOLS &&
      !run.execution.flags.isOn(
        'remote',
        wasBlocked || byteLength(toRecord({ input: given.input })) > MAX_LOCAL_TOOL_BYTES,
      );
    const attempted = await (isLocal
      ? runLocally(run, step, request)
      : runActivity<ToolResult>(run, step, TOOL_ACTIVITY, request, {
          startToCloseTimeout: (plan.timeoutMs ?? DEFAULT_TOOL_TIMEOUT_MS) + TIMEOUT_MARGIN_MS,
          heartbeatTimeout: plan.heartbeatTimeoutMs ?? HEARTBEAT_TIMEOUT_MS,
          ...(wasBlocked && ANY_WORKER),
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
  const outcomeOf = (): Outcome | undefined => run.completions.get(number);
  await waitUntil(() => outcomeOf() !== undefined, later!.timeoutMs);
  const { output, error } = outcomeOf() ?? {
    error: toErrorRecord(new ToolTimeoutError(name, later!.timeoutMs!)),
  };
  if (error) throw fromErrorRecord(error);
  const result = { ...(await run.execution.worker.ask('finishTool', { request, output })), statePatch };
  await run.outbox.record({ type: 'step-end', step: step.header, outcome: { output: result } });
  return result;
}

async function runLocally(
  { execution, outbox }: Run,
  step: Step,
  request: ToolRequest,
): Promise<AttemptOutcome<ToolResult>> {
  step.throwIfStopped();
  const close = execution.worker.openLocalTool();
  try {
    const local = await execution.worker.ask('localTool', request);
    step.isRecorded = true;
    await outbox.reserve(byteLength(toRecord(local)));
    return local;
  } finally {
    close();
  }
}
