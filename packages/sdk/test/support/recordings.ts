import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { createAnthropic } from '@ai-sdk/anthropic';
import { createDeepSeek } from '@ai-sdk/deepseek';
import { createGoogle } from '@ai-sdk/google';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { createXai } from '@ai-sdk/xai';
import { jsonSchema, tool } from 'ai';
import { countedIds } from './parity.js';
import { anthropicAnswer, chatAnswer, googleAnswer, interactionsAnswer, responsesAnswer } from './wire.js';

const isChat = (text) => !text.includes('"response.');
const chat = { closing: chatAnswer('Done.'), isFinish: (event) => event.choices?.[0]?.finish_reason };
const responses = {
  closing: responsesAnswer('Done.'),
  isFinish: ({ type }) => /^response\.(completed|incomplete|failed)$/.test(type),
  mayHoldSeveral: true,
};

/**
 * How to replay a recording, by the start of its file's name. `tools` makes the provider's own tools,
 * by the name under which their calls arrive.
 */
const FORMATS = {
  anthropic: () => ({
    closing: anthropicAnswer('Done.'),
    isFinish: ({ type }) => type === 'message_stop',
    mayHoldSeveral: true,
    model: (settings, id) => createAnthropic(settings)(id),
    tools: (own = createAnthropic().tools) => ({
      advisor: () => own.advisor_20260301({ model: 'claude-opus-4-5' }),
      code_execution: () => own.codeExecution_20260120(),
      tool_search_tool_bm25: () => own.toolSearchBm25_20251119(),
      tool_search_tool_regex: () => own.toolSearchRegex_20251119(),
      web_fetch: () => own.webFetch_20250910(),
      web_search: () => own.webSearch_20250305(),
    }),
  }),
  deepseek: () => ({ ...chat, model: (settings, id) => createDeepSeek(settings)(id) }),
  google: (text) =>
    text.includes('"event_type"')
      ? {
          closing: interactionsAnswer('Done.'),
          isFinish: (event) => event.event_type === 'interaction.completed',
          model: (settings, id) => createGoogle(settings).interactions(id),
        }
      : {
          closing: googleAnswer('Done.'),
          isFinish: (event) => event.candidates?.[0]?.finishReason,
          model: (settings, id) => createGoogle(settings)(id),
          tools: (own = createGoogle().tools) => ({ code_execution: () => own.codeExecution({}) }),
        },
  openai: (text) =>
    isChat(text)
      ? { ...chat, model: (settings, id) => createOpenAI(settings).chat(id) }
      : {
          ...responses,
          model: (settings, id) => createOpenAI(settings).responses(id),
          // Stored items go back as references, and others in full.
          variants: [true, false].map((store) => ({ providerOptions: { openai: { store } } })),
          tools: openaiTools,
        },
  xai: (text) =>
    isChat(text)
      ? { ...chat, model: (settings, id) => createOpenAICompatible({ ...settings, name: 'xai' })(id) }
      : { ...responses, model: (settings, id) => createXai(settings).responses(id) },
};

function openaiTools(own = createOpenAI().tools) {
  const runHere = ({ providerExecuted }, output) => (providerExecuted ? {} : { execute: async () => output });
  const exited = { stdout: 'ok', stderr: '', outcome: { type: 'exit', exitCode: 0 } };
  return {
    apply_patch: (call) => own.applyPatch(runHere(call, { status: 'completed' })),
    code_interpreter: () => own.codeInterpreter(),
    file_search: () => own.fileSearch({ vectorStoreIds: ['vs_1'] }),
    image_generation: () => own.imageGeneration(),
    local_shell: (call) => own.localShell(runHere(call, { output: 'ok' })),
    programmatic_tool_calling: () => own.programmaticToolCalling(),
    shell: (call, isHosted) =>
      isHosted
        ? own.shell({ environment: { type: 'containerAuto' } })
        : own.shell(runHere(call, { output: [exited] })),
    tool_search: (call) => own.toolSearch(runHere(call, { tools: [] })),
    web_search: () => own.webSearch(),
  };
}

function parsed(line) {
  try {
    return JSON.parse(line);
  } catch {
    return {};
  }
}

/** A file with the JSON of one SSE event on each line, for one or more responses. */
export function readRecording(path) {
  const text = readFileSync(path, 'utf8');
  const vendor = basename(path).split('-')[0];
  if (!Object.hasOwn(FORMATS, vendor)) {
    throw new Error(`The name of ${path} must start with one of ${Object.keys(FORMATS).join(', ')}.`);
  }
  const format = FORMATS[vendor](text);
  const isFinish = (line) => Boolean(format.isFinish(parsed(line)));
  const answers = [[]];
  for (const line of text.split(/\r?\n/).filter((each) => each.trim())) {
    answers.at(-1).push(line);
    if (format.mayHoldSeveral && isFinish(line)) answers.push([]);
  }
  const modelId = /"(?:model|modelVersion)": ?"([^"]+)"/.exec(text)?.[1] ?? 'unnamed';
  return {
    answers: answers.filter((lines) => lines.length > 0),
    closing: format.closing,
    variants: format.variants ?? [{}],
    modelId,
    isFinish,
    model: (baseURL) => format.model({ baseURL, apiKey: 'stand-in', generateId: countedIds() }, modelId),
    /** The tools that these stream parts call. */
    toolsFor(parts) {
      const own = format.tools?.() ?? {};
      const calls = parts.filter(({ type, dynamic }) => type === 'tool-call' && !dynamic);
      const entries = calls.flatMap((call) => {
        const { toolName, providerExecuted, input } = call;
        const isHosted = parts.some((part) => part.type === 'tool-result' && part.toolName === toolName);
        if (Object.hasOwn(own, toolName)) return [[toolName, own[toolName](call, isHosted)]];
        if (providerExecuted) return [];
        const execute = async (given) => ({ ran: toolName, given });
        if (input.startsWith('"')) return [[toolName, createOpenAI().tools.customTool({ execute })]];
        return [[toolName, tool({ inputSchema: jsonSchema({ type: 'object' }), execute })]];
      });
      return Object.fromEntries(entries);
    },
  };
}
