import type { ModelMessage, Schema as AiSchema, Tool as AnyAiTool, ToolExecutionOptions } from 'ai';
import type { Tool, ToolCall, ToolPolicy } from '../../protocol/api/tools.js';
import { DefinitionError } from '../../protocol/errors/index.js';
import type { ToolPlan } from '../../protocol/stored/step-records.js';
import * as check from '../../protocol/util/checks.js';
import { optionalMilliseconds } from '../../protocol/util/duration.js';
import type { Schema } from '../../protocol/util/schema.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { toModelSchema } from '../models/model-schema.js';

/** What the AI SDK tells its tools, beyond what Perdure does. */
export interface CallOrigin {
  toolCallId: string;
  messages(): Promise<ModelMessage[]>;
}

/** A tool of any make, in the one form that the worker runs. */
export interface RegisteredTool {
  name: string;
  input: Schema;
  output?: Schema;
  /** What the AI SDK describes to the model. */
  spec: AnyAiTool & { inputSchema: AiSchema };
  policy: ToolPolicy;
  needsApproval(input: unknown, origin: CallOrigin): Promise<boolean>;
  /** Absent where the provider runs the tool. */
  execute?(input: unknown, call: ToolCall, origin: CallOrigin): Promise<unknown>;
  toModelOutput?: Tool['toModelOutput'];
}

/** A tool as the user gave it, before `registerTool` has checked it. */
type GivenTool = (Tool | AnyAiTool) & ToolPolicy & { name: string };

export const policyChecks = {
  approvalTimeout: check.duration,
  retry: check.retry,
  timeout: check.duration,
  heartbeatTimeout: check.duration,
  local: check.flag,
};

const toolCheck = check.shape(
  {
    name: check.toolName,
    description: check.text,
    input: check.schema,
    output: check.schema,
    needsApproval: check.must('true, false or a function', (value) =>
      ['boolean', 'function'].includes(typeof value),
    ),
    execute: check.callable,
    toModelOutput: check.callable,
    providerOptions: check.record,
    strict: check.flag,
    ...policyChecks,
  },
  ['name', 'input', 'execute'],
);

/** Takes a list of tools with names, or an object of tools by name. */
export function registerTools(tools: object): Map<string, RegisteredTool> {
  const named: unknown[] = Array.isArray(tools)
    ? tools
    : Object.entries(tools).map(([name, tool]) => ({ ...tool, name }));
  const registered = new Map<string, RegisteredTool>();
  for (const given of named) {
    const tool = registerTool(fieldsOf(given) as GivenTool);
    if (registered.has(tool.name))
      throw new DefinitionError(`Two tools are named "${tool.name}". Rename one.`);
    registered.set(tool.name, tool);
  }
  return registered;
}

export async function planOf(tool: RegisteredTool, input: unknown, origin: CallOrigin): Promise<ToolPlan> {
  const { retry, timeout, heartbeatTimeout, approvalTimeout, local } = tool.policy;
  const needsApproval = await tool.needsApproval(input, origin);
  return {
    retry,
    timeoutMs: optionalMilliseconds(timeout, 'timeout'),
    heartbeatTimeoutMs: optionalMilliseconds(heartbeatTimeout, 'heartbeatTimeout'),
    local: local || undefined,
    approval: needsApproval
      ? { timeoutMs: optionalMilliseconds(approvalTimeout, 'approvalTimeout') }
      : undefined,
  };
}

function registerTool(given: GivenTool): RegisteredTool {
  const { name, approvalTimeout, retry, timeout, heartbeatTimeout, local } = given;
  const policy = { approvalTimeout, retry, timeout, heartbeatTimeout, local };
  const subject = `The tool "${name}"`;
  const isAiTool = 'inputSchema' in given;
  check.assertDefinition(subject, toolCheck, isAiTool ? { ...policy, ...essentialsOf(given) } : given);
  if (local && retry?.maxAttempts === 1) {
    throw new DefinitionError(
      `${subject} is local, so it may run again after a crash. Drop local or maxAttempts: 1.`,
    );
  }
  return { name, policy, ...(isAiTool ? fromAiTool(given, subject) : fromTool(given, subject)) };
}

type Behaviour = Omit<RegisteredTool, 'name' | 'policy'>;

function fromTool(tool: Tool, subject: string): Behaviour {
  const { description, input, output, providerOptions, strict, needsApproval } = tool;
  return {
    input,
    output,
    spec: {
      description,
      providerOptions,
      strict,
      inputSchema: toModelSchema(input, subject),
      outputSchema: output as never,
    },
    needsApproval: async (value) =>
      Boolean(typeof needsApproval === 'function' ? await needsApproval(value) : needsApproval),
    execute: async (value, call) => tool.execute(value, call),
    toModelOutput: tool.toModelOutput?.bind(tool),
  };
}

/**
 * The AI SDK's tools may have any other field and a lazy schema. A provider's own tool needs no `execute`:
 * for some, such as OpenAI's shell, only its arguments say who runs it.
 */
function essentialsOf(tool: AnyAiTool & { name: string }): object {
  const {
    name,
    needsApproval,
    inputSchema,
    execute = tool.type === 'provider' ? () => {} : undefined,
  } = tool;
  const isLazy = typeof inputSchema === 'function' && !('~standard' in inputSchema);
  return { name, needsApproval, execute, input: isLazy ? inputSchema() : inputSchema };
}

function fromAiTool(tool: AnyAiTool, subject: string): Behaviour {
  const { execute, needsApproval, toModelOutput } = tool;
  const inputSchema = toModelSchema(tool.inputSchema as Schema, subject);
  const optionsOf = async ({
    toolCallId,
    messages,
  }: CallOrigin): Promise<ToolExecutionOptions<undefined>> => ({
    toolCallId,
    messages: await messages(),
    context: undefined,
  });
  return {
    input: inputSchema,
    spec: { ...tool, inputSchema },
    needsApproval: async (input, origin) =>
      Boolean(
        typeof needsApproval === 'function'
          ? await needsApproval(input, await optionsOf(origin))
          : needsApproval,
      ),
    execute:
      execute &&
      (async (input, call, origin) =>
        lastOf(
          execute.call(tool, input, { ...call, ...(await optionsOf(origin)), abortSignal: call.signal }),
        )),
    toModelOutput,
  };
}

/** A tool of the AI SDK may yield preliminary results before its real one. */
async function lastOf(result: unknown): Promise<unknown> {
  if (!(Symbol.asyncIterator in fieldsOf(result))) return result;
  let last: unknown;
  for await (last of result as AsyncIterable<unknown>);
  return last;
}
