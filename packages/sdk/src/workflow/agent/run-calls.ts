import type { AgentResult } from '../../protocol/api/agent-io.js';
import {
  type AnswerPart,
  type CallOutcome,
  CANCELLED_OUTPUT,
  resultsItem,
  type ToolOutput,
  toToolOutput,
} from '../../protocol/api/messages.js';
import { partOrderOf } from '../../protocol/api/previews.js';
import { ApprovalDeniedError, RunCancelledError } from '../../protocol/errors/index.js';
import { fromErrorRecord, messageOf, toErrorRecord } from '../../protocol/stored/error-record.js';
import type { RecordedAgent, RecordedTool } from '../../protocol/stored/run-records.js';
import type { ModelResult, PlannedCall } from '../../protocol/stored/step-records.js';
import { modelOutputOf } from '../../protocol/transcript/transcript-change.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { Run } from '../run/run.js';
import type { StepSpec } from '../run/step.js';
import { awaitApproval } from '../steps/approval.js';
import { runChild } from '../steps/child-step.js';
import { runTool } from '../steps/tool-step.js';
import type { Transcript } from '../steps/transcript.js';

type CallPart = Extract<AnswerPart, { type: 'tool-call' }>;
type Delegate = Extract<RecordedTool, { from: 'delegate' }>;

/** A call's outcome, and the id of the attempt under which history holds it, if there is one. */
type CallResult = { outcome: CallOutcome; attemptId?: string };

/**
 * Runs all the calls of one answer concurrently, and appends their results. Whatever goes wrong with a call
 * becomes its result, so that the model can deal with it. Only a cancel is thrown.
 */
export async function runCalls(
  run: Run,
  agent: RecordedAgent,
  transcript: Transcript,
  answer: ModelResult,
  modelStep: number | undefined,
): Promise<void> {
  const { content, calls } = answer;
  const after = transcript.answeredBy;
  const partOrder = partOrderOf(answer);

  async function make({ index, plan = {}, error, byProvider, ...call }: PlannedCall): Promise<CallResult> {
    const { toolName, toolCallId, input: parsed } = content[index] as CallPart;
    const input = 'input' in call ? call.input : parsed;
    const tool = agent.tools.find(({ name }) => name === toolName);
    const part = partOrder.indexOf(index);
    const calledBy = modelStep === undefined ? undefined : { number: modelStep, part };
    const name = tool?.from === 'mcp' ? tool.target : toolName.slice(0, 64);
    const spec: StepSpec = { kind: 'tool', name, input, calledBy, handled: true };

    if (error) return run.step(spec, () => Promise.reject(fromErrorRecord(error)));
    if (byProvider) return askOnBehalfOfProvider(run, spec);
    if (tool?.from === 'delegate') return { outcome: { output: await delegate(run, agent, tool, spec) } };

    let attemptId: string | undefined;
    const model = { toolCallId, after, agent: tool?.from === 'agent' ? agent.ref : undefined };
    const result = await run.step(spec, async (step) => {
      const finished = await runTool(run, step, { input, plan, model });
      attemptId = finished.attemptId;
      return finished.result;
    });
    run.patchState(result.statePatch);
    return { outcome: { output: modelOutputOf(result) }, attemptId };
  }

  const called = await Promise.all(
    calls.map((call) => make(call).catch((error): CallResult => ({ outcome: outcomeOf(error, call, run) }))),
  );
  const outcomes = called.map(({ outcome }) => outcome);
  const results = called.map(({ attemptId, outcome }) => attemptId ?? outcome);
  transcript.append(resultsItem(transcript.last!, outcomes), { results });
  if (run.isCancelled) throw new RunCancelledError(run.id);
}

async function delegate(
  run: Run,
  { ref }: RecordedAgent,
  tool: Delegate,
  spec: StepSpec,
): Promise<ToolOutput> {
  const { target: name, kind, budget } = tool;
  const { message } = fieldsOf(spec.input);
  // An agent gets a message and nothing else, whatever else the model wrote.
  const asMessage = tool.inputSchema || typeof message !== 'string' ? JSON.stringify(spec.input) : message;
  const input = kind === 'agent' || !tool.inputSchema ? { message: asMessage } : spec.input;
  const agent = tool.isHeld ? { ...ref, path: [...ref.path, tool.name] } : undefined;
  const output = await run.step({ ...spec, kind: 'run', name, input }, (step) =>
    runChild(run, step, { name, input, budget, agent, isKnown: true }),
  );
  if (kind !== 'agent') return toToolOutput(output);
  const { reply, output: structured, finishReason } = output as AgentResult;
  if (finishReason === 'stop') return toToolOutput(structured ?? reply);
  return {
    type: 'error-text',
    value: `"${tool.name}" stopped before it was done (${finishReason}). ${reply}`.trim(),
  };
}

async function askOnBehalfOfProvider(run: Run, spec: StepSpec): Promise<CallResult> {
  await run.step(spec, async (step) => {
    await awaitApproval(run, step, spec.input);
    await run.outbox.record({ type: 'step-end', step: step.header, outcome: { output: {} } });
  });
  return { outcome: { approved: true } };
}

function outcomeOf(error: unknown, { byProvider }: PlannedCall, run: Run): CallOutcome {
  const isDenied = error instanceof ApprovalDeniedError;
  if (byProvider) return { approved: false, reason: isDenied ? error.reason : messageOf(error) };
  if (isDenied) return { output: { type: 'execution-denied', reason: error.reason } };
  if (error instanceof RunCancelledError && run.isCancelled) return { output: CANCELLED_OUTPUT };
  // `streamText` words a tool's error in the same way.
  const { name, message } = toErrorRecord(error);
  return { output: { type: 'error-text', value: `${name}: ${message}` } };
}
