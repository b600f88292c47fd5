import { setTimeout } from 'node:timers/promises';
import { TopicPublisher } from '../../client/topic-publisher.js';
import { assertInput, name as nameCheck, record as recordCheck } from '../../protocol/checks.js';
import { toErrorRecord } from '../../protocol/error-record.js';
import {
  DefinitionError,
  InvalidInputError,
  InvalidOutputError,
  PayloadTooLargeError,
  ToolTimeoutError,
  UnknownToolError,
} from '../../protocol/errors.js';
import { MAX_LOCAL_TOOL_BYTES } from '../../protocol/limits.js';
import { isNonRetryable } from '../../protocol/non-retryable.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/records.js';
import type { AgentRef } from '../../protocol/run-records.js';
import { validate } from '../../protocol/schema.js';
import {
  attemptIdOf,
  DEFAULT_TOOL_TIMEOUT_MS,
  type LocalToolResult,
  type ToolRequest,
  type ToolResult,
} from '../../protocol/step-records.js';
import type { ToolCall } from '../../protocol/tools.js';
import { byteLength } from '../../protocol/values.js';
import { following, raceAbort, startTimer } from '../abort.js';
import { toolNamesOf } from '../agents/check-definitions.js';
import { promptOf } from '../models/prompt.js';
import type { Services } from '../services.js';
import type { CallOrigin, RegisteredTool } from '../tools/registered-tool.js';
import { asActivity, type AttemptContext, AttemptFailed, currentAttempt, failureOf } from './attempt.js';

/** How long an aborted tool is given to wind down, before another attempt may start. */
const WIND_DOWN_MS = 1_000;

export function toolActivity(
  services: Services,
): (record: Stored<ToolRequest>) => Promise<Stored<ToolResult>> {
  return (record) =>
    asActivity(services, (attempt) =>
      attemptTool(services, fromRecord(record), attempt, (result, subject) =>
        services.link.payloads.assertFits(result, subject),
      ),
    );
}

export async function runLocalTool(services: Services, request: ToolRequest): Promise<LocalToolResult> {
  const assertFits = async (result: unknown, subject: string): Promise<void> => {
    if (byteLength(result) <= MAX_LOCAL_TOOL_BYTES) return;
    throw new PayloadTooLargeError(
      subject,
      byteLength(result),
      MAX_LOCAL_TOOL_BYTES,
      'Drop local: true from the tool.',
    );
  };
  const { step, attempt, input } = request;
  try {
    const result = fromRecord(await attemptTool(services, request, currentAttempt(), assertFits));
    return { step, attempt, input, result };
  } catch (thrown) {
    return { step, attempt, input, failure: failureOf(thrown) };
  }
}

/** Finds a tool, and gives the input as its schema makes it. */
export async function prepareTool(
  { runtime, mcp, catalog }: Services,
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

async function attemptTool(
  services: Services,
  request: ToolRequest,
  attempt: AttemptContext,
  assertFits: (result: unknown, subject: string) => Promise<void>,
): Promise<Stored<ToolResult>> {
  const { step, model } = request;
  const { tool, input } = await prepareTool(services, step.name, request.input, model?.agent);
  const { returned, statePatch } = await execute(services, tool, input, request, attempt);

  // The tool has acted. Whatever is wrong with its result, it does not run again.
  const verdict = tool.output ? await validate(tool.output, returned) : { value: returned };
  if (verdict.issues) throw new InvalidOutputError(`tool "${step.name}"`, verdict.issues);
  const output = verdict.value;
  const modelOutput = model && (await tool.toModelOutput?.({ toolCallId: model.toolCallId, input, output }));
  const subject = `The result of tool "${step.name}"`;
  const record = toRecord<ToolResult>({ output, modelOutput, statePatch }, subject);
  await assertFits(record, subject);
  if (model)
    services.conversations.keepToolResult(attempt.execution, attemptIdOf(request), fromRecord(record));
  return record;
}

async function execute(
  { link, conversations }: Services,
  tool: RegisteredTool,
  input: unknown,
  { call, attempt, model, timeoutMs = DEFAULT_TOOL_TIMEOUT_MS }: ToolRequest,
  { execution, signal }: AttemptContext,
): Promise<{ returned: unknown; statePatch?: object }> {
  const controller = following(signal);
  const timer = startTimer(() => controller.abort(new ToolTimeoutError(tool.name, timeoutMs)), timeoutMs);
  let publisher: TopicPublisher | undefined;
  const topic: ToolCall['topic'] = (name) => {
    assertInput('topic()', nameCheck, name);
    return {
      publish: (value) => (publisher ??= new TopicPublisher(link, execution.workflowId)).publish(name, value),
    };
  };
  const origin: CallOrigin = {
    toolCallId: model?.toolCallId ?? call.idempotencyKey,
    async messages() {
      if (model?.after === undefined) return [];
      const answered = await conversations.after(execution, model.after);
      return promptOf({ ...answered, items: answered.items.slice(0, -1) });
    },
  };

  let statePatch: object | undefined;
  const setState: ToolCall['setState'] = (fields) => {
    assertInput('setState()', recordCheck, fields);
    statePatch = { ...statePatch, ...fields };
  };

  let running: Promise<unknown> | undefined;
  try {
    controller.signal.throwIfAborted();
    running = tool.execute!(
      input,
      { state: undefined, ...call, attempt, signal: controller.signal, setState, topic },
      origin,
    );
    return { returned: await raceAbort(running, controller.signal), statePatch };
  } catch (error) {
    await Promise.race([running?.catch(() => {}), setTimeout(WIND_DOWN_MS, undefined, { ref: false })]);
    throw new AttemptFailed({
      kind: isNonRetryable(error) ? 'final' : 'retryable',
      error: toErrorRecord(error),
    });
  } finally {
    clearTimeout(timer);
    await publisher
      ?.flush()
      .catch((error) => link.settings.logger.warn(`Tool "${tool.name}" could not publish: ${error}`));
  }
}
