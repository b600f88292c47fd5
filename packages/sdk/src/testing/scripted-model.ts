import { setTimeout } from 'node:timers/promises';
import type { LanguageModel } from 'ai';
import { estimateTokens } from '../protocol/api/messages.js';
import { nonRetryable } from '../protocol/api/non-retryable.js';
import { type Duration, toMilliseconds } from '../protocol/util/duration.js';

type Model = Extract<LanguageModel, { specificationVersion: 'v4' }>;
type CallOptions = Parameters<Model['doStream']>[0];
type StreamPart =
  Awaited<ReturnType<Model['doStream']>>['stream'] extends ReadableStream<infer Part> ? Part : never;

export interface ScriptedAnswer {
  text?: string;
  /** Sent as JSON text, for structured output. */
  object?: unknown;
  reasoning?: string;
  toolCalls?: { name: string; input?: unknown }[];
  /** By default the tokens are counted from the text. */
  usage?: { inputTokens: number; outputTokens: number };
  finishReason?: 'stop' | 'length' | 'content-filter';
}

export interface ScriptedRequest {
  /** The prompt as the provider gets it, instructions first. */
  messages: CallOptions['prompt'];
  /** The text of the last user message. */
  message: string;
  /** What the tools gave for the calls of the answer before. */
  toolResults: { name: string; output: unknown }[];
  /** How many answers the conversation has already. */
  step: number;
  tools: string[];
  signal?: AbortSignal;
}

type Answer = string | ScriptedAnswer;
type Script = Answer | ((request: ScriptedRequest) => Answer | Promise<Answer>);

export interface ScriptedModel extends Model {
  /** The requests that this process has seen, oldest first: the last 1,000. */
  readonly requests: ScriptedRequest[];
}

const MAX_KEPT_REQUESTS = 1_000;

/**
 * A model that says what it is told to. From a list, a conversation that has n answers gets the one at
 * index n, so the script holds for many runs at once, through retries and on any worker.
 * A function is asked every time; if it throws, the attempt fails.
 *
 * @param options.delay The pause before each word.
 */
export function scriptedModel(
  script: Script | Script[],
  options: { delay?: Duration; modelId?: string } = {},
): ScriptedModel {
  const delayMs = toMilliseconds(options.delay ?? 0, 'the delay of scriptedModel()');
  const requests: ScriptedRequest[] = [];

  async function answerTo(call: CallOptions): Promise<ScriptedAnswer> {
    const request = requestOf(call);
    if (requests.push(request) > MAX_KEPT_REQUESTS) requests.shift();
    const line = Array.isArray(script) ? script[request.step] : script;
    if (line === undefined)
      throw nonRetryable(`The script has no answer ${request.step + 1}. Add one to scriptedModel()`);
    const answer = typeof line === 'function' ? await line(request) : line;
    return typeof answer === 'string' ? { text: answer } : answer;
  }

  return {
    specificationVersion: 'v4',
    provider: 'scripted',
    modelId: options.modelId ?? 'scripted',
    supportedUrls: {},
    requests,
    doGenerate: () =>
      Promise.reject(new Error('scriptedModel() only streams. Use it with Perdure or streamText().')),
    async doStream(call) {
      const parts = partsOf(await answerTo(call), call)[Symbol.iterator]();
      const stream = new ReadableStream<StreamPart>({
        async pull(controller) {
          const { done, value } = parts.next();
          if (done) return controller.close();
          if (delayMs > 0 && value.type.endsWith('-delta'))
            await setTimeout(delayMs, undefined, { signal: call.abortSignal });
          controller.enqueue(value);
        },
      });
      return { stream };
    },
  };
}

function requestOf({ prompt: messages, tools = [], abortSignal: signal }: CallOptions): ScriptedRequest {
  const said = messages.findLast((message) => message.role === 'user')?.content ?? [];
  const last = messages.at(-1);
  const results = last?.role === 'tool' ? last.content.filter((part) => part.type === 'tool-result') : [];
  return {
    messages,
    message: said.map((part) => (part.type === 'text' ? part.text : '')).join(''),
    toolResults: results.map(({ toolName, output }) => ({
      name: toolName,
      output: 'value' in output ? output.value : output,
    })),
    step: messages.filter(({ role }) => role === 'assistant').length,
    tools: tools.map(({ name }) => name),
    signal,
  };
}

function* partsOf(answer: ScriptedAnswer, { prompt }: CallOptions): Generator<StreamPart> {
  const { object, text = JSON.stringify(object), reasoning, toolCalls = [] } = answer;
  for (const [type, content] of [
    ['reasoning', reasoning],
    ['text', text],
  ] as const) {
    if (!content) continue;
    yield { type: `${type}-start`, id: type };
    for (const [delta] of content.matchAll(/\s*\S+|\s+/g)) yield { type: `${type}-delta`, id: type, delta };
    yield { type: `${type}-end`, id: type };
  }
  for (const [index, { name, input = {} }] of toolCalls.entries()) {
    yield {
      type: 'tool-call',
      toolCallId: `call_${prompt.length}_${index}`,
      toolName: name,
      input: JSON.stringify(input),
    };
  }
  const {
    inputTokens = estimateTokens(prompt),
    outputTokens = estimateTokens([text, reasoning, toolCalls]),
  } = answer.usage ?? {};
  const reason = answer.finishReason ?? (toolCalls.length > 0 ? 'tool-calls' : 'stop');
  yield {
    type: 'finish',
    finishReason: { unified: reason, raw: reason },
    usage: {
      inputTokens: { total: inputTokens, noCache: inputTokens, cacheRead: 0, cacheWrite: 0 },
      outputTokens: { total: outputTokens, text: undefined, reasoning: undefined },
    },
  };
}
