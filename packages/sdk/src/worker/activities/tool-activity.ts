import { raceAbort } from '../../connection/abort.js';
import {
  DefinitionError,
  InvalidInputError,
  InvalidOutputError,
  UnknownToolError,
} from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import type { AgentRef } from '../../protocol/stored/run-records.js';
import {
  attemptIdOf,
  type LocalToolResult,
  type ToolRequest,
  type ToolResult,
} from '../../protocol/stored/step-records.js';
import { assertSize, MAX_LOCAL_TOOL_BYTES, SAFE_PAYLOAD_BYTES } from '../../protocol/util/limits.js';
import { validate } from '../../protocol/util/schema.js';
import { byteLength } from '../../protocol/util/values.js';
import { toolNamesOf } from '../registry/check-definitions.js';
import type { RegisteredTool } from '../tools/registered-tool.js';
import { asActivity, type AttemptContext, currentAttempt, failureOf } from './attempt.js';
import { BUILTINS } from './builtins.js';
import { callTool, Later } from './call-tool.js';
import { handOnOr } from './hand-over.js';
import { observeTool } from './observe.js';
import type { WorkerContext } from './worker-context.js';

export function toolActivity(
  worker: WorkerContext,
): (record: Stored<ToolRequest>) => Promise<Stored<ToolResult>> {
  return (record) =>
    asActivity(worker, record, (request, attempt) =>
      attemptTool(worker, request, attempt, (result, subject) =>
        worker.backend.payloads.assertFits(result, subject),
      ),
    );
}

export async function runLocalTool(worker: WorkerContext, request: ToolRequest): Promise<LocalToolResult> {
  const assertFits = async (result: unknown, subject: string): Promise<void> =>
    assertSize(subject, byteLength(result), MAX_LOCAL_TOOL_BYTES, 'Drop local: true from the tool.');
  const { step, attempt, input } = request;
  try {
    const result = fromRecord(await attemptTool(worker, request, currentAttempt(), assertFits));
    return { step, attempt, input, result };
  } catch (thrown) {
    return { step, attempt, input, failure: failureOf(thrown) };
  }
}

/** Finds a tool, and gives the input as its schema makes it. */
export async function prepareTool(
  { runtime, mcp, catalog }: WorkerContext,
  name: string,
  given: unknown,
  agent?: AgentRef,
): Promise<{ tool: RegisteredTool; input: unknown }> {
  const tool = (agent && catalog.resolve(agent).tools.get(name)) ?? runtime.tools.get(name) ?? mcp.tool(name);
  if (!tool) throw new UnknownToolError(name, toolNamesOf(runtime));
  if (!tool.execute)
    throw new DefinitionError(`The tool "${name}" is run by its provider. Give it to an agent.`);
  const verdict = await validate(tool.input, given);
  if (verdict.issues) throw new InvalidInputError(`tool "${name}"`, verdict.issues);
  return { tool, input: verdict.value };
}

function attemptTool(
  ...[worker, request, ...rest]: Parameters<typeof performTool>
): Promise<Stored<ToolResult>> {
  return observeTool(request, () => performTool(worker, request, ...rest));
}

async function performTool(
  worker: WorkerContext,
  request: ToolRequest,
  attempt: AttemptContext,
  assertFits: (result: unknown, subject: string) => Promise<void>,
): Promise<Stored<ToolResult>> {
  const { step, model, builtin } = request;
  const rehearsed = worker.rehearsal && (await rehearseTool(worker, request, attempt));
  let result: ToolResult;
  if (rehearsed) result = rehearsed;
  else if (builtin) {
    const run = BUILTINS[builtin];
    const { returned } = await callTool(worker, request, attempt, (call) =>
      run(worker, request.input as never, call),
    );
    result = { output: returned };
  } else {
    // The step was planned by a worker that has the tool.
    const { tool, input } = await prepareTool(worker, step.name, request.input, model?.agent).catch((error) =>
      Promise.reject(handOnOr(error, worker, request)),
    );
    const { returned, statePatch } = await callTool(worker, request, attempt, (call, origin) =>
      tool.execute!(input, call, origin),
    );
    // The tool has acted. Whatever is wrong with its result, it does not run again.
    const later =
      returned instanceof Later ? { timeoutMs: returned.timeoutMs, hasEvent: true as const } : undefined;
    result = {
      ...(later ? { output: undefined, later } : await resultOf(tool, input, request, returned)),
      statePatch,
    };
  }
  const subject = `The result of ${step.kind} "${step.name}"`;
  const record = toRecord(result, subject);
  await assertFits(record, subject);
  if (model) worker.conversations.keepToolResult(attempt.execution, attemptIdOf(request), fromRecord(record));
  return record;
}

/** Returns nothing for a tool that is to run all the same. A recorded output has passed its schema once. */
async function rehearseTool(
  worker: WorkerContext,
  request: ToolRequest,
  { execution: { workflowId }, signal }: AttemptContext,
): Promise<ToolResult | undefined> {
  const { step, model, builtin } = request;
  const outcome = await worker.rehearsal!.outcomeOf({ workflowId, step, input: request.input });
  if (outcome === 'never') return raceAbort(new Promise<never>(() => {}), signal);
  if (outcome?.error) throw fromErrorRecord(outcome.error);
  if (!outcome || builtin) return outcome;
  const { tool, input } = await prepareTool(worker, step.name, request.input, model?.agent);
  return resultOf({ ...tool, output: undefined }, input, request, outcome.output);
}

/** The result of a call that an outside system has completed. */
export async function finishTool(
  worker: WorkerContext,
  request: ToolRequest,
  output: unknown,
): Promise<ToolResult> {
  const { tool, input } = await prepareTool(worker, request.step.name, request.input, request.model?.agent);
  const result = await resultOf(tool, input, request, output);
  const subject = `The result of tool "${tool.name}"`;
  const sizeBytes = byteLength(toRecord(result, subject));
  assertSize(subject, sizeBytes, SAFE_PAYLOAD_BYTES, 'Complete it with a reference to the data.');
  return result;
}

async function resultOf(
  tool: RegisteredTool,
  input: unknown,
  { model }: ToolRequest,
  returned: unknown,
): Promise<ToolResult> {
  const verdict = tool.output ? await validate(tool.output, returned) : { value: returned };
  if (verdict.issues) throw new InvalidOutputError(`tool "${tool.name}"`, verdict.issues);
  const output = verdict.value;
  return {
    output,
    modelOutput: model && (await tool.toModelOutput?.({ toolCallId: model.toolCallId, input, output })),
  };
}
