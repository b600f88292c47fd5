import { jsonSchema, type Schema as AiSchema, type ToolSet } from 'ai';
import { toToolOutput } from '../../protocol/api/messages.js';
import { DefinitionError, InvalidInputError, LimitExceededError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import type { RecordedTool } from '../../protocol/stored/run-records.js';
import type { PlannedCall } from '../../protocol/stored/step-records.js';
import { MAX_CALLS_PER_ANSWER } from '../../protocol/util/limits.js';
import { type Schema, validate } from '../../protocol/util/schema.js';
import { fieldsOf, tagOf, toPlainJson } from '../../protocol/util/values.js';
import { type AnswerBuilder, type ParsedCall, Validated } from '../models/answer-builder.js';
import type { RegisteredModel } from '../models/model-entry.js';
import { fromPortableSchema } from '../models/model-schema.js';
import type { LiveAgent } from '../registry/live-agent.js';
import { type CallOrigin, planOf, type RegisteredTool } from '../tools/registered-tool.js';
import type { WorkerContext } from './worker-context.js';

const MESSAGE_SCHEMA = jsonSchema(
  {
    type: 'object',
    properties: { message: { type: 'string' } },
    required: ['message'],
    additionalProperties: false,
  },
  {
    validate: (value) =>
      typeof fieldsOf(value).message === 'string'
        ? { success: true, value }
        : { success: false, error: new Error('"message" must be a string.') },
  },
);

/** The tools that one request offers to the model, and what becomes of the calls in its answer. */
export class OfferedTools {
  /** For the AI SDK, which parses the calls and runs none of them. */
  readonly toolSet: ToolSet = Object.create(null);
  readonly #runnable = new Map<string, RegisteredTool>();

  /** A recorded tool that this worker does not have, and so does not offer. */
  readonly lacking?: string;

  constructor(
    recorded: RecordedTool[],
    { runtime, mcp, warnOnce }: WorkerContext,
    agent: LiveAgent | undefined,
    model: RegisteredModel,
  ) {
    for (const tool of recorded) {
      const { name } = tool;
      if (tool.from === 'delegate') {
        const schema = tool.inputSchema ? fromPortableSchema(tool.inputSchema) : MESSAGE_SCHEMA;
        const live = tool.inputSchema && agent?.delegateInput(name);
        this.#offer(name, { description: tool.description }, live ? validating(schema, live, name) : schema);
        continue;
      }
      const live =
        tool.from === 'mcp'
          ? mcp.tool(tool.target)
          : (tool.from === 'agent' ? agent : runtime)?.tools.get(name);
      if (!live) {
        this.lacking ??= tool.from === 'mcp' ? tool.target : name;
        continue;
      }
      if (isAnotherVendors(live, model)) {
        warnOnce(
          `Model "${model.name}" is not offered the tool "${name}", which belongs to another provider.`,
        );
        continue;
      }
      this.#runnable.set(name, live);
      if (tool.from === 'mcp')
        this.#offer(name, { description: tool.description }, jsonSchema(tool.inputSchema));
      else this.#offer(name, live.spec, live.spec.inputSchema);
    }
  }

  /** Decides how each call is to run, in the order in which their results are due. */
  async plan(
    answer: AnswerBuilder,
    messages: CallOrigin['messages'],
    isCutShort: boolean,
  ): Promise<PlannedCall[]> {
    const { content } = answer;
    const planned: PlannedCall[] = [];
    for (const [index, part] of content.entries()) {
      if (part.type === 'tool-approval-request') {
        const callIndex = content.findIndex(
          (call) => call.type === 'tool-call' && call.toolCallId === part.toolCallId,
        );
        planned.push({ index: callIndex, byProvider: true });
      }
      if (part.type !== 'tool-call' || part.providerExecuted) continue;
      const call = answer.calls.find((each) => each.index === index)!;
      try {
        if (isCutShort) throw new Error('The answer was cut short, so this call did not run.');
        if (planned.length >= MAX_CALLS_PER_ANSWER) {
          throw new LimitExceededError(
            `One answer may make ${MAX_CALLS_PER_ANSWER} calls. This one did not run.`,
          );
        }
        planned.push(await this.#planCall(call, part, { toolCallId: part.toolCallId, messages }));
      } catch (error) {
        const { name, message } = toErrorRecord(error);
        planned.push({ index, error: { name, message } });
      }
    }
    return planned;
  }

  /** Returns the results of tools that the provider ran the form in which they go back to it. */
  async convertProviderResults({ content, providerResults }: AnswerBuilder): Promise<void> {
    for (const [index, result] of providerResults) {
      const { toolCallId, toolName, input } = result;
      const convert = this.#runnable.get(toolName)?.toModelOutput;
      const output =
        result.type === 'tool-error'
          ? { type: 'error-json' as const, value: toPlainJson(result.error) }
          : ((await convert?.({ toolCallId, input, output: result.output })) ?? toToolOutput(result.output));
      Object.assign(content[index]!, { output });
    }
  }

  /** Whether the provider runs a tool whose result comes only in a later answer. */
  isDeferring({ content }: AnswerBuilder): boolean {
    return content.some(
      (call) =>
        call.type === 'tool-call' &&
        call.providerExecuted &&
        this.#runnable.get(call.toolName)?.spec.supportsDeferredResults &&
        !content.some((result) => result.type === 'tool-result' && result.toolCallId === call.toolCallId),
    );
  }

  async #planCall(
    call: ParsedCall,
    part: { toolName: string; input: unknown },
    origin: CallOrigin,
  ): Promise<PlannedCall> {
    if (call.error) throw call.error;
    const { given, value } = call.input as Validated;
    const tool = this.#runnable.get(part.toolName);
    if (tool && !tool.execute) throw new DefinitionError(`The tool "${tool.name}" has no execute function.`);
    const isChanged = JSON.stringify(given) !== JSON.stringify(part.input);
    return {
      index: call.index,
      ...(isChanged && { input: given }),
      plan: tool && (await planOf(tool, value, origin)),
    };
  }

  #offer(name: string, spec: Partial<RegisteredTool['spec']>, schema: AiSchema): void {
    const inputSchema = jsonSchema(() => schema.jsonSchema, {
      async validate(given) {
        const result = (await schema.validate?.(given)) ?? { success: true, value: given };
        if (!result.success) return result;
        // A plain JSON Schema checks nothing, and a provider would refuse such a call when it is sent back.
        if (tagOf(given) !== 'Object' && (await schema.jsonSchema).type === 'object') {
          return { success: false, error: new Error('The input must be a JSON object.') };
        }
        return { success: true, value: new Validated(given, result.value) };
      },
    });
    this.toolSet[name] = { ...spec, inputSchema } as ToolSet[string];
  }
}

const VENDOR = /^(?:gateway\/)?(anthropic|google|openai|xai)(?:[./]|$)/;

/** No model can use another vendor's tool, and Google's package drops all other tools when it is given one. */
function isAnotherVendors({ spec }: RegisteredTool, { dialect }: RegisteredModel): boolean {
  const [ofTool, ofModel] = [spec.id ?? '', dialect].map((text) => VENDOR.exec(text)?.[1]);
  return Boolean(ofTool && ofModel && ofTool !== ofModel);
}

/** The recorded form for the model, with the live schema's checks. The child transforms its input itself. */
function validating(recorded: AiSchema, live: Schema, name: string): AiSchema {
  return jsonSchema(() => recorded.jsonSchema, {
    async validate(value) {
      const { issues } = await validate(live, value);
      return issues
        ? { success: false, error: new InvalidInputError(`"${name}"`, issues) }
        : { success: true, value };
    },
  });
}
