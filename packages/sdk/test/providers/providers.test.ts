import { createAmazonBedrock } from '@ai-sdk/amazon-bedrock';
import { createBedrockAnthropic } from '@ai-sdk/amazon-bedrock/anthropic';
import { createAnthropic } from '@ai-sdk/anthropic';
import { createAzure } from '@ai-sdk/azure';
import { createDeepSeek } from '@ai-sdk/deepseek';
import { createGoogle } from '@ai-sdk/google';
import { createVertex } from '@ai-sdk/google-vertex';
import { createVertexAnthropic } from '@ai-sdk/google-vertex/anthropic';
import { createGroq } from '@ai-sdk/groq';
import { createMistral } from '@ai-sdk/mistral';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { createXai } from '@ai-sdk/xai';
import { ModelCallError } from '@perdure/sdk';
import { calcPrice } from '@pydantic/genai-prices';
import { createGateway, dynamicTool, jsonSchema, simulateReadableStream, tool } from 'ai';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as core from '../fixtures/core.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  gate,
  noise,
  ofType,
  rejection,
  untilAborted,
  untilStatus,
  watch,
} from '../support/harness.js';
import {
  answering,
  answersIn,
  countedIds,
  expectSameRequests,
  shownParts,
  startAgent,
} from '../support/parity.js';
import {
  anthropicAnswer,
  chatAnswer,
  googleAnswer,
  inOrder,
  responsesAnswer,
  send,
} from '../support/wire.js';

const provider = await fileProvider();
const settings = () => ({ baseURL: provider.baseURL, apiKey: 'stand-in', generateId: countedIds() });
const anthropicTools = createAnthropic().tools;
const openaiTools = createOpenAI().tools;
const googleTools = createGoogle().tools;

/** Gives a function that scripts these answers, then "Done." for ever, and makes a model that gets them. */
const playing =
  (create, answerOf) =>
  (...answers) =>
  () => {
    const model = create();
    return { model, requests: provider.script(model.modelId, inOrder(answers, answerOf('Done.'))) };
  };
const claude = playing(() => createAnthropic(settings())('claude-sonnet-4-5'), anthropicAnswer);
const gpt = playing(() => createOpenAI(settings()).responses('gpt-5'), responsesAnswer);
const gptChat = playing(() => createOpenAI(settings()).chat('gpt-4o'), chatAnswer);
const gemini = playing(() => createGoogle(settings())('gemini-3-pro-preview'), googleAnswer);
const mistral = playing(() => createMistral(settings())('mistral-large-latest'), chatAnswer);

const warnings = [];
const app = await fileApp({
  workflowsPath: fixture('core.ts'),
  models: { main: claude()().model, second: gemini()().model },
  tools: {
    lookup: tool({ inputSchema: z.object({}), execute: (_, { messages }) => ({ messages }) }),
    other: tool({ inputSchema: z.object({}), execute: () => 'other' }),
  },
  logger: { warn: (message) => warnings.push(message) },
});
const same = (setUp, options) => expectSameRequests(app, setUp, options);

/** Runs an agent under Perdure alone. */
async function durably(setUp, config, input) {
  const { model, requests } = setUp();
  const run = await startAgent(app, { model, ...config }, input);
  const events = await collect(answering(run));
  return { run, events, result: await run.result(), bodies: requests().map(({ body }) => body) };
}

const PNG = Uint8Array.from([0x89, 0x50, 0x4e, 0x47, 13, 10, 26, 10, 0, 0, 0, 13, 255, 254]);
const PNG_BASE64 = Buffer.from(PNG).toString('base64');
const PDF_BASE64 = Buffer.from('%PDF-1.7 a report').toString('base64');

const city = z.object({ city: z.string() });
const weather = tool({ description: 'The weather', inputSchema: city, execute: () => ({ celsius: 21 }) });

const toolUse = (name, input = { city: 'Oslo' }, id = 'toolu_1') => ({ type: 'tool_use', id, name, input });
const functionCall = (name, input = { city: 'Oslo' }, call_id = 'call_1') => ({
  type: 'function_call',
  call_id,
  name,
  arguments: JSON.stringify(input),
});
const chatCall = (name, id = 'call_1') => ({
  tool_calls: [{ index: 0, id, type: 'function', function: { name, arguments: '{"city":"Oslo"}' } }],
});
const googleCall = (name) => ({
  functionCall: { name, args: { city: 'Oslo' } },
  thoughtSignature: 'SECRET-of-google',
});
const thinking = { type: 'thinking', thinking: 'Let me think.', signature: 'SECRET-of-anthropic' };
const reasoning = { type: 'reasoning', id: 'rs_SECRET', encrypted_content: 'SECRET-of-openai' };
const search = {
  type: 'server_tool_use',
  id: 'srvtoolu_SECRET',
  name: 'web_search',
  input: { query: 'tides' },
};
const page = { url: 'https://example.com/tides', title: 'Tide tables' };
const found = {
  type: 'web_search_tool_result',
  tool_use_id: search.id,
  content: [{ type: 'web_search_result', ...page, encrypted_content: 'SECRET-page', page_age: null }],
};
const typesOf = (parts) => parts.map(({ type }) => type);

describe('what a provider attaches to an answer', () => {
  test("returns a call's signature", async () => {
    const { bodies } = await same(gemini(googleAnswer(googleCall('weather'))), { tools: { weather } });
    expect(bodies[1].contents[1].parts).toMatchObject([googleCall('weather')]);
  });

  test.each([
    ['fails', { inputSchema: city, execute: () => Promise.reject(new Error('no signal')) }, 'no signal'],
    [
      'refuses its input',
      { inputSchema: z.object({ city: z.number() }), execute: () => 1 },
      'expected number',
    ],
  ])("returns a call's signature when the tool %s", async (_, failing, error) => {
    const tools = { weather: { ...tool(failing), retry: { maxAttempts: 1 } } };
    const { bodies } = await durably(gemini(googleAnswer(googleCall('weather'))), { tools });
    const [, call, result] = bodies[1].contents;
    expect(call.parts).toMatchObject([googleCall('weather')]);
    expect(result.parts[0].functionResponse.response.error).toContain(error);
  });

  test('returns a signature that came on empty text', async () => {
    const { bodies } = await same(gemini(googleAnswer('Hi.', { text: '', thoughtSignature: 'late' })));
    expect(bodies[1].contents[1].parts).toEqual([{ text: 'Hi.', thoughtSignature: 'late' }]);
  });

  test.each([
    [true, { type: 'item_reference', id: reasoning.id }],
    [false, { ...reasoning, summary: [] }],
  ])('returns reasoning that has an id and no text, with store: %s', async (store, returned) => {
    const { bodies, events } = await same(
      gpt(responsesAnswer(reasoning, 'Looking.', functionCall('weather'))),
      {
        tools: { weather },
        settings: { providerOptions: { openai: { store } } },
      },
    );
    expect(bodies[1].input[1]).toEqual(returned);
    expect(answersIn(events)[0]).toMatchObject([
      { type: 'reasoning', text: '', providerMetadata: { openai: { itemId: reasoning.id } } },
      { type: 'text', text: 'Looking.' },
      { type: 'tool-call', providerMetadata: { openai: { itemId: 'item_2' } } },
    ]);
  });

  test('returns thinking, redacted thinking, text and calls in their order', async () => {
    const blocks = [
      thinking,
      { type: 'redacted_thinking', data: 'opaque' },
      { type: 'text', text: 'Looking.' },
      toolUse('weather'),
      toolUse('weather', { city: 'Rome' }, 'toolu_2'),
    ];
    const { bodies, events } = await same(claude(anthropicAnswer(...blocks)), {
      tools: { weather },
      settings: { reasoning: 'low' },
    });
    expect(bodies[0].thinking.type).toBe('enabled');
    expect(bodies[1].messages[1].content).toEqual(blocks);
    expect(shownParts(events)[0]).toEqual([
      { type: 'reasoning', text: 'Let me think.' },
      { type: 'text', text: 'Looking.' },
      { type: 'tool-input', text: '{"city":"Oslo"}' },
      { type: 'tool-input', text: '{"city":"Rome"}' },
    ]);
  });

  test('streams reasoning while the answer is still open, and keeps it out of the reply', async () => {
    const seen = gate();
    const { model } = claude()();
    const answer = anthropicAnswer(thinking, 'High tide is at six.');
    provider.script(model.modelId, async (_, reply) => {
      await send(reply, answer.slice(0, 4));
      await seen.opened;
      (await send(reply, answer.slice(4))).end();
    });
    const run = await startAgent(app, { model });
    const { events } = watch(run.stream());
    await expect.poll(() => shownParts(events)).toEqual([[{ type: 'reasoning', text: 'Let me think.' }]]);
    seen.open();
    expect((await run.result()).reply).toBe('High tide is at six.');
  });

  test('records sources, and returns the citations of a text', async () => {
    const citation = { type: 'web_search_result_location', ...page, cited_text: 'six', encrypted_index: 'i' };
    const cited = { type: 'text', text: 'At six.', citations: [citation] };
    const { bodies, events } = await same(claude(anthropicAnswer(search, found, cited)), {
      tools: { web_search: anthropicTools.webSearch_20250305() },
    });
    expect(ofType(answersIn(events)[0], 'source')).toMatchObject([{ sourceType: 'url', ...page }]);
    expect(bodies[1].messages[1].content).toEqual([search, found, cited]);
  });
});

describe('files', () => {
  const forms = {
    bytes: PNG,
    'a Buffer': Buffer.from(PNG),
    'an ArrayBuffer': PNG.buffer,
    base64: PNG_BASE64,
    'a data URL': `data:image/png;base64,${PNG_BASE64}`,
    'tagged bytes': { type: 'data', data: PNG },
  };

  test.each(Object.keys(forms))('an image given as %s reaches each provider', async (form) => {
    const message = [
      { type: 'text', text: 'What is this?' },
      { type: 'file', mediaType: 'image', data: forms[form] },
    ];
    for (const setUp of [claude(), gpt(), gemini()]) {
      const { bodies } = await same(setUp, { message });
      expect(JSON.stringify(bodies[1])).toContain(PNG_BASE64);
    }
  });

  test('an image part and a named PDF reach the provider', async () => {
    const message = [
      { type: 'image', image: PNG },
      { type: 'file', mediaType: 'application/pdf', filename: 'report.pdf', data: PDF_BASE64 },
    ];
    const { bodies } = await same(claude(), { message });
    expect(bodies[0].messages[0].content).toMatchObject([
      { type: 'image', source: { media_type: 'image/png', data: PNG_BASE64 } },
      { type: 'document', title: 'report.pdf', source: { data: PDF_BASE64 } },
    ]);
  });

  test('a URL goes to a provider that fetches it itself', async () => {
    const url = `${provider.baseURL}/cat.png`;
    const message = [url, new URL(url), { type: 'url', url: new URL(url) }].map((data) => ({
      type: 'file',
      mediaType: 'image/png',
      data,
    }));
    const { bodies } = await same(claude(), { message });
    expect(bodies[1].messages[0].content).toEqual(
      Array(3).fill({ type: 'image', source: { type: 'url', url } }),
    );
  });

  test('a private URL that the worker would have to fetch is refused, with no second attempt', async () => {
    const { model, requests } = gemini()();
    const message = [{ type: 'file', mediaType: 'image/png', data: new URL(`${provider.baseURL}/cat.png`) }];
    const run = await startAgent(app, { model, retry: { maxAttempts: 3 } }, { message });
    expect(await rejection(run.result())).toMatchObject({
      reason: 'bad-request',
      message: expect.stringContaining('127.0.0.1'),
    });
    expect(ofType(await collect(run.stream()), 'attempt-failure')).toHaveLength(1);
    expect(requests()).toEqual([]);
  });

  test('ctx.model sends bytes, and gives the file that the model made', async () => {
    const drawn = { inlineData: { mimeType: 'image/png', data: PNG_BASE64 } };
    const { requests } = gemini(googleAnswer('Here.', drawn))();
    const messages = [{ role: 'user', content: [{ type: 'file', mediaType: 'image/png', data: PNG }] }];
    const { content } = await app.run(core.callsModel, { name: 'second', options: { messages } });
    expect(requests()[0].body.contents[0].parts).toEqual([drawn]);
    expect(content).toEqual([
      { type: 'text', text: 'Here.' },
      { type: 'file', mediaType: 'image/png', data: PNG_BASE64 },
    ]);
  });

  test('files that the model made go back to it, those from its reasoning too', async () => {
    const inlineData = { mimeType: 'image/png', data: PNG_BASE64 };
    const parts = [
      { inlineData, thought: true, thoughtSignature: 'draft' },
      { inlineData, thoughtSignature: 'final' },
    ];
    const { bodies, events } = await same(gemini(googleAnswer(...parts)));
    expect(typesOf(answersIn(events)[0])).toEqual(['reasoning-file', 'file']);
    expect(bodies[1].contents[1].parts).toEqual(parts);
  });

  test("toModelOutput shows the model a PNG, while the run keeps the tool's own output", async () => {
    const chart = tool({
      inputSchema: city,
      execute: () => ({ png: PNG }),
      toModelOutput: ({ input, output }) => ({
        type: 'content',
        value: [
          { type: 'text', text: input.city },
          { type: 'file', mediaType: 'image/png', data: { type: 'data', data: output.png } },
        ],
      }),
    });
    for (const setUp of [
      claude(anthropicAnswer(toolUse('chart'))),
      gpt(responsesAnswer(functionCall('chart'))),
      gemini(googleAnswer(googleCall('chart'))),
    ]) {
      const { bodies, events } = await same(setUp, { tools: { chart } });
      expect(JSON.stringify(bodies[1])).toContain(PNG_BASE64);
      expect(ofType(events, 'step-finish')[1].output).toEqual({ png: PNG });
    }
  });

  test('a PNG that a tool returns as it is reaches the model as an image, or else as base64', async () => {
    const tools = [{ name: 'chart', input: city, execute: () => PNG }];
    const seeing = await durably(claude(anthropicAnswer(toolUse('chart'))), { tools });
    expect(seeing.bodies[1].messages[2].content[0].content).toEqual([
      { type: 'image', source: { type: 'base64', media_type: 'image/png', data: PNG_BASE64 } },
    ]);
    const blind = await durably(gptChat(chatAnswer(chatCall('chart'))), { tools });
    expect(blind.bodies[1].messages[2].content).toContain(PNG_BASE64);
  });
});

describe('a tool that the provider runs', () => {
  const tools = { web_search: anthropicTools.webSearch_20250305({ maxUses: 2 }), weather };

  test('takes no step of its own, and its error goes back as it came', async () => {
    const failed = { ...found, content: { type: 'web_search_tool_result_error', error_code: 'unavailable' } };
    const { bodies, events } = await same(claude(anthropicAnswer(search, failed, 'No luck.')), { tools });
    expect(bodies[0].tools[0]).toMatchObject({ type: 'web_search_20250305', max_uses: 2 });
    expect(bodies[1].messages[1].content.slice(0, 2)).toEqual([search, failed]);
    expect(ofType(events, 'step-start').map(({ kind }) => kind)).toEqual(['model']);
  });

  test("may give its result only after one of the app's tools", async () => {
    const answers = [anthropicAnswer(search, toolUse('weather')), anthropicAnswer(found, 'At six.')];
    const { result } = await same(claude(...answers), { tools });
    expect(result).toMatchObject({ reply: 'At six.', steps: 2 });
  });

  test('keeps the agent going when the provider pauses before the result', async () => {
    const answers = [anthropicAnswer('Searching.', search), anthropicAnswer(found, 'At six.')];
    const { result } = await same(claude(...answers), { tools });
    expect(result).toMatchObject({ reply: 'At six.', finishReason: 'stop', steps: 2 });
  });

  test('is left out of the next turn if the run ended before its result', async () => {
    const stopped = await durably(claude(anthropicAnswer(search, toolUse('weather'))), {
      tools,
      maxSteps: 1,
    });
    const messages = await stopped.run.messages();
    const { bodies } = await durably(claude(), { tools }, { messages, message: 'Never mind.' });
    expect(bodies[0].messages[1].content).toEqual([toolUse('weather')]);
  });

  test('gives toModelOutput its input and its output', async () => {
    const seen = [];
    const toModelOutput = ({ input, output }) => (
      seen.push(input),
      { type: 'json', value: output.slice(0, 0) }
    );
    const { bodies } = await same(claude(anthropicAnswer(search, found, 'At six.')), {
      tools: { web_search: { ...tools.web_search, toModelOutput } },
    });
    expect(bodies[1].messages[1].content[1].content).toEqual([]);
    expect(seen.at(-1)).toEqual({ query: 'tides' });
  });

  const asking = {
    type: 'mcp_approval_request',
    id: 'mcpr_1',
    server_label: 'crm',
    name: 'erase',
    arguments: '{"id":7}',
  };
  const crm = openaiTools.mcp({ serverLabel: 'crm', serverUrl: provider.baseURL, requireApproval: 'always' });
  const response = { type: 'mcp_approval_response', approval_request_id: asking.id };

  test.each([{ approved: true }, { approved: false, reason: 'Not today.' }])(
    'waits for the approval that the provider asks for: %o',
    async (answer) => {
      const { bodies, events } = await same(gpt(responsesAnswer(asking)), { tools: { crm }, answer });
      expect(ofType(events, 'approval-request')).toMatchObject([{ toolName: 'mcp.erase', input: { id: 7 } }]);
      expect(bodies[1].input.at(-1)).toEqual({ ...response, approve: answer.approved });
    },
  );

  // Here streamText would go on with the request unanswered.
  test("gets its approval along with the results of the app's tools", async () => {
    const answer = responsesAnswer(asking, functionCall('weather'));
    const { bodies } = await durably(gpt(answer), { tools: { crm, weather } });
    expect(bodies[1].input.slice(-2)).toMatchObject([
      { ...response, approve: true },
      { output: '{"celsius":21}' },
    ]);
  });

  test('needs no execute where its arguments say that the provider hosts it', async () => {
    const action = { commands: ['date'] };
    const output = [{ stdout: 'Monday', stderr: '', outcome: { type: 'exit', exit_code: 0 } }];
    const answer = responsesAnswer(
      { type: 'shell_call', call_id: 'call_1', action },
      { type: 'shell_call_output', call_id: 'call_1', output },
      'It is Monday.',
    );
    const shell = openaiTools.shell({ environment: { type: 'containerAuto' } });
    const { result } = await same(gpt(answer), { tools: { shell } });
    expect(result).toMatchObject({ reply: 'It is Monday.', steps: 1 });
  });
});

describe('a tool that the provider defines and the app runs', () => {
  const answer = anthropicAnswer(toolUse('bash', { command: 'date' }));

  test('runs as a step', async () => {
    const bash = anthropicTools.bash_20250124({ execute: async ({ command }) => `ran ${command}` });
    const { bodies } = await same(claude(answer), { tools: { bash } });
    expect(bodies[1].messages[2].content).toMatchObject([{ content: 'ran date' }]);
  });

  test('is an error for the model if it has no execute', async () => {
    const bash = { ...anthropicTools.bash_20250124(), execute: undefined };
    const { bodies } = await durably(claude(answer), { tools: { bash } });
    expect(bodies[1].messages[2].content).toMatchObject([
      { is_error: true, content: expect.stringContaining('has no execute function') },
    ]);
  });

  test('may take text as its input', async () => {
    const call = { type: 'custom_tool_call', call_id: 'call_1', name: 'sql', input: 'SELECT 1' };
    const sql = openaiTools.customTool({ execute: async (text) => `ran ${text}` });
    const { bodies } = await same(gpt(responsesAnswer(call)), { tools: { sql } });
    expect(bodies[1].input.at(-1)).toMatchObject({ output: 'ran SELECT 1' });
  });
});

describe('provider options', () => {
  const providerOptions = { anthropic: { cacheControl: { type: 'ephemeral' } } };
  const cached = { cache_control: { type: 'ephemeral' } };

  test('mark the instructions, a message, a part and a tool for caching', async () => {
    const { bodies } = await same(claude(anthropicAnswer(toolUse('weather'))), {
      instructions: [{ role: 'system', content: 'A long manual.', providerOptions }],
      messages: [
        { role: 'user', content: 'A long document.', providerOptions },
        { role: 'assistant', content: 'Read.' },
      ],
      message: [{ type: 'text', text: 'A question.', providerOptions }],
      tools: { weather: { ...weather, providerOptions } },
    });
    for (const { system, tools, messages } of bodies) {
      const marked = [system[0], tools[0], messages[0].content[0], messages[2].content[0]];
      expect(marked).toMatchObject(Array(4).fill(cached));
    }
  });

  test('stay on each of several tool messages in a row', async () => {
    const ids = ['toolu_1', 'toolu_2'].map((toolCallId) => ({ toolCallId, toolName: 'weather' }));
    const results = ids.map((id) => [
      { type: 'tool-result', ...id, output: { type: 'text', value: 'warm' } },
    ]);
    const messages = [
      { role: 'user', content: 'Weather?' },
      { role: 'assistant', content: ids.map((id) => ({ type: 'tool-call', ...id, input: {} })) },
      { role: 'tool', content: results[0], providerOptions },
      { role: 'tool', content: results[1] },
    ];
    const { bodies } = await same(claude(), { messages });
    expect(bodies[0].messages[2].content[0]).toMatchObject(cached);
  });

  test('keep a system message that has nothing else', async () => {
    const messages = [{ role: 'system', content: '', providerOptions: { anthropic: { effort: 'low' } } }];
    const { bodies } = await same(claude(), { messages });
    expect(bodies[0].messages[0]).toMatchObject({ role: 'system', output_config: { effort: 'low' } });
  });

  test("work on Perdure's own tools", async () => {
    const tools = [{ name: 'weather', input: city, execute: () => 21, providerOptions, strict: true }];
    const { bodies } = await durably(claude(), { tools });
    expect(bodies[0].tools).toMatchObject([{ name: 'weather', strict: true, ...cached }]);
  });

  test('go out with the call settings and headers', async () => {
    const { requests } = await same(gptChat(), {
      tools: { weather },
      settings: {
        temperature: 0.2,
        maxOutputTokens: 50,
        stopSequences: ['END'],
        seed: 7,
        toolChoice: 'none',
        headers: { 'x-team': 'tides' },
        providerOptions: { openai: { user: 'u1' } },
      },
    });
    expect(requests[0]).toMatchObject({
      headers: { 'x-team': 'tides' },
      body: { temperature: 0.2, stop: ['END'], seed: 7, tool_choice: 'none', user: 'u1' },
    });
  });
});

describe("the AI SDK's own tools", () => {
  const calling = () => claude(anthropicAnswer('Looking.', toolUse('weather')));

  test('get the input, call id and messages that streamText gives them', async () => {
    const calls = [];
    const execute = (input, { toolCallId, messages }) => void calls.push({ input, toolCallId, messages });
    const inputSchema = z.object({
      city: z.string().transform((name) => `${name}!`),
      days: z.number().default(1),
    });
    const answers = [
      anthropicAnswer(toolUse('weather')),
      anthropicAnswer(toolUse('weather', { city: 'Rome' }, 'toolu_2')),
    ];
    await same(claude(...answers), {
      instructions: 'Be brief.',
      tools: { weather: tool({ inputSchema, execute }) },
    });
    expect(calls.slice(2)).toEqual(calls.slice(0, 2));
    expect(calls[3]).toMatchObject({ input: { city: 'Rome!', days: 1 }, messages: { length: 3 } });
  });

  test('are described as streamText describes them', async () => {
    const execute = () => 'warm';
    const tools = {
      weather: dynamicTool({ description: () => 'Made late', inputSchema: city, execute }),
      plain: tool({
        inputSchema: jsonSchema({ type: 'object' }),
        inputExamples: [{ input: { a: 1 } }],
        execute,
      }),
    };
    const { bodies } = await same(calling(), { tools });
    expect(bodies[0].tools).toMatchObject([{ description: 'Made late' }, { input_examples: [{ a: 1 }] }]);
  });

  test('give the last value that they yield', async () => {
    async function* execute() {
      yield { status: 'working' };
      yield { status: 'done' };
    }
    const { bodies } = await same(calling(), { tools: { weather: tool({ inputSchema: city, execute }) } });
    expect(bodies[1].messages[2].content).toMatchObject([{ content: '{"status":"done"}' }]);
  });

  test.each([
    [{ approved: true }, '{"celsius":21}'],
    [{ approved: false, reason: 'Not today.' }, 'Not today.'],
  ])('wait for approval when needsApproval says so: %o', async (answer, content) => {
    const needsApproval = (input, { messages }) => input.city === 'Oslo' && messages[0].content === 'Hello';
    const { bodies, events } = await same(calling(), {
      tools: { weather: { ...weather, needsApproval } },
      answer,
    });
    expect(ofType(events, 'approval-request')).toMatchObject([
      { toolName: 'weather', input: { city: 'Oslo' } },
    ]);
    expect(bodies[1].messages[2].content).toMatchObject([{ content }]);
  });

  test('see a cancel through abortSignal', async () => {
    let signal;
    const execute = (_, { abortSignal }) => untilAborted((signal = abortSignal));
    const run = await startAgent(app, {
      model: calling()().model,
      tools: { weather: tool({ inputSchema: city, execute }) },
    });
    await expect.poll(() => signal?.aborted).toBe(false);
    await run.cancel();
    await untilStatus(run, 'cancelled');
    expect(signal.aborted).toBe(true);
  });

  test('do not run on input that is no object, though their JSON Schema checks nothing', async () => {
    const calls = [];
    const tools = {
      weather: tool({ inputSchema: jsonSchema({ type: 'object' }), execute: (input) => calls.push(input) }),
    };
    const { bodies } = await durably(gpt(responsesAnswer(functionCall('weather', ['Oslo']))), { tools });
    expect(calls).toEqual([]);
    expect(bodies[1].input.slice(1)).toMatchObject([
      { arguments: '{}' },
      { output: expect.stringContaining('must be a JSON object') },
    ]);
  });

  test('serve ctx.tool from an object on the runtime', async () => {
    expect(await app.run(core.callsTool, { name: 'lookup' })).toEqual({ messages: [] });
  });
});

describe.each([
  [
    'v2',
    (finishReason) => ({
      finishReason,
      usage: { inputTokens: 100, outputTokens: 10, cachedInputTokens: 40 },
    }),
  ],
  [
    'v3',
    (raw) => ({
      finishReason: raw === 'unknown' ? { unified: 'other' } : { unified: raw, raw },
      usage: { inputTokens: { total: 100, cacheRead: 40 }, outputTokens: { total: 10 } },
    }),
  ],
])('a model of specification %s', (specificationVersion, finishOf) => {
  const text = (delta) =>
    ['start', 'delta', 'end'].map((phase) => ({ type: `text-${phase}`, id: '1', delta }));
  const finish = (reason) => ({ type: 'finish', ...finishOf(reason) });
  const older =
    (...answers) =>
    () => {
      const requests = [];
      async function doStream({ prompt, tools }) {
        const chunks = answers[requests.push({ body: { prompt, tools }, headers: {} }) - 1];
        return { stream: simulateReadableStream({ chunks: chunks ?? [...text('Done.'), finish('stop')] }) };
      }
      const model = { specificationVersion, provider: 'older', modelId: 'm', supportedUrls: {}, doStream };
      return { model, requests: () => requests };
    };

  test('makes files, calls tools and reports its usage', async () => {
    const answer = [
      { type: 'file', mediaType: 'image/png', data: PNG },
      { type: 'tool-call', toolCallId: 'c1', toolName: 'weather', input: '{"city":"Oslo"}' },
      finish('tool-calls'),
    ];
    const { result } = await same(older(answer), { tools: { weather } });
    expect(result).toMatchObject({
      reply: 'Done.',
      usage: { inputTokens: 200, outputTokens: 20, cacheReadTokens: 80, estimatedCalls: 0 },
    });
  });

  test('fails an attempt that it does not know to be finished', async () => {
    const cut = older([...text('Hal'), finish('unknown')], text('Hal'));
    const { events, result } = await durably(cut, { retry: { maxAttempts: 3, initialDelay: 0 } });
    expect(ofType(events, 'attempt-failure').map(({ error }) => error.reason)).toEqual([
      'incomplete',
      'incomplete',
    ]);
    expect(result.reply).toBe('Done.');
  });
});

describe('fallback in mid-conversation', () => {
  const code = { language: 'PYTHON', code: 'print(6)' };
  const searched = {
    type: 'web_search_call',
    id: 'ws_SECRET',
    action: { type: 'search', query: 'tides', sources: [{ type: 'url', url: page.url }] },
  };

  /**
   * `answer` reasons, runs a tool of the provider's own and calls one of the app's. All that only its author
   * understands holds "SECRET". `turns` reads a request back as roles, texts, calls and results.
   */
  const vendors = {
    Anthropic: {
      play: claude,
      tools: { claude_search: anthropicTools.webSearch_20250305() },
      answer: anthropicAnswer(thinking, search, found, '\n\n', 'Looking.', toolUse('weather')),
      finding: page.url,
      toolsIn: ({ tools }) => tools.map(({ name }) => name),
      offered: ['web_search', 'weather'],
      turns: ({ messages }) =>
        messages.flatMap(({ role, content }) =>
          content.map(({ type, text, id, tool_use_id: answered }) =>
            type === 'text'
              ? [role, text]
              : [{ tool_use: 'call', tool_result: 'result' }[type], id ?? answered],
          ),
        ),
    },
    OpenAI: {
      play: gpt,
      tools: { gpt_search: openaiTools.webSearch() },
      answer: responsesAnswer(
        { ...reasoning, text: 'Let me think.' },
        searched,
        { type: 'message', id: 'msg_SECRET', text: 'Looking.' },
        functionCall('weather', { city: 'Oslo' }, `call|${'x'.repeat(70)}`),
      ),
      finding: page.url,
      toolsIn: ({ tools }) => tools.map(({ name, type }) => name ?? type),
      offered: ['web_search', 'weather'],
      turns: ({ input }) =>
        input.map(({ role, content, type, call_id }) =>
          role
            ? [role, content[0].text ?? content]
            : [{ function_call: 'call', function_call_output: 'result' }[type], call_id],
        ),
    },
    Google: {
      play: gemini,
      tools: { code_execution: googleTools.codeExecution({}) },
      answer: googleAnswer(
        { text: 'Let me think.', thought: true },
        { executableCode: code },
        { codeExecutionResult: { outcome: 'OUTCOME_OK', output: 'six' } },
        googleCall('weather'),
        'Looking.',
      ),
      finding: 'six',
      toolsIn: ({ tools }) =>
        tools.flatMap((each) => each.functionDeclarations?.map(({ name }) => name) ?? Object.keys(each)),
      offered: ['codeExecution', 'weather'],
      turns: ({ contents }) =>
        contents.flatMap(({ role, parts }) =>
          parts.map(({ text, functionCall: call, functionResponse: result }) =>
            text
              ? [role.replace('model', 'assistant'), text]
              : [call ? 'call' : result && 'result', (call ?? result)?.id],
          ),
        ),
    },
  };
  const names = Object.keys(vendors);
  const pairs = names.flatMap((from) => names.filter((to) => to !== from).map((to) => [from, to]));

  function expectPortable(body, writer, reader) {
    const turns = reader.turns(body);
    expect(turns.slice(0, 5)).toEqual([
      ['user', 'Hello'],
      ['assistant', expect.stringContaining(writer.finding)],
      ['assistant', 'Looking.'],
      ['call', expect.stringMatching(/^[\w-]{1,40}$/)],
      ['result', turns[3][1]],
    ]);
    expect(JSON.stringify(body)).not.toMatch(/SECRET|Let me think|perdure/);
  }

  async function fallingBack(setUps, config) {
    const sides = setUps.map((setUp) => setUp());
    const run = await startAgent(app, { model: sides.map(({ model }) => model), ...config });
    expect((await run.result()).reply).toBe('Done.');
    return sides.map(({ requests }) => requests().map(({ body }) => body));
  }

  describe.each(pairs)('from %s to %s', (from, to) => {
    const [writer, reader] = [vendors[from], vendors[to]];
    const tools = { ...writer.tools, ...reader.tools, weather };

    test('keeps the text, the findings and the calls, and nothing that only the first understands', async () => {
      const [, [body]] = await fallingBack([writer.play(writer.answer, 500), reader.play()], { tools });
      expectPortable(body, writer, reader);
      expect(reader.toolsIn(body)).toEqual(reader.offered);
    });

    test('gives the first its own parts again when it is back', async () => {
      const setUps = [writer.play(writer.answer, 500), reader.play(reader.answer)];
      const [[, failed, resumed]] = await fallingBack(setUps, { tools });
      const secrets = (body) => JSON.stringify(body).match(/[\w-]*SECRET[\w-]*/g);
      expect(secrets(failed)).not.toBeNull();
      expect(secrets(resumed)).toEqual(secrets(failed));
      expect(
        writer
          .turns(resumed)
          .slice(-2)
          .map(([kind]) => kind),
      ).toEqual(['call', 'result']);
    });

    test("also holds for one run's messages that are given to another", async () => {
      const { run } = await durably(writer.play(writer.answer), { tools, maxSteps: 1 });
      const { bodies } = await durably(
        reader.play(),
        { tools },
        { messages: await run.messages(), message: 'And?' },
      );
      expectPortable(bodies[0], writer, reader);
    });
  });

  test("leaves Gemini its function tools when the agent has only another provider's own", async () => {
    const tools = { ...vendors.Anthropic.tools, weather };
    const [, [body]] = await fallingBack([claude(500), gemini()], { tools });
    expect(vendors.Google.toolsIn(body)).toEqual(['weather']);
    expect(warnings).toContainEqual(
      expect.stringMatching(/gemini.* is not offered the tool "claude_search"/),
    );
  });

  test('asks the next provider to go on from an answer that was paused', async () => {
    const setUps = [claude(anthropicAnswer('Searching.', search), 500), gemini()];
    const [, [body]] = await fallingBack(setUps, { tools: vendors.Anthropic.tools });
    expect(vendors.Google.turns(body)).toEqual([
      ['user', 'Hello'],
      ['assistant', 'Searching.'],
      ['user', 'Go on.'],
    ]);
  });

  test('drops a call that Anthropic had yet to run when another provider took over', async () => {
    const setUps = [
      claude(anthropicAnswer(search, toolUse('weather')), 500),
      gpt(responsesAnswer(functionCall('weather'))),
    ];
    const [[, , resumed]] = await fallingBack(setUps, { tools: { ...vendors.Anthropic.tools, weather } });
    expect(vendors.Anthropic.turns(resumed).map(([kind]) => kind)).toEqual([
      'user',
      'call',
      'result',
      'call',
      'result',
    ]);
  });

  test('does not spell out an image that the first provider made', async () => {
    const drawn = { type: 'image_generation_call', result: noise(100_000) };
    const setUps = [gpt(responsesAnswer(drawn, functionCall('weather')), 500), claude()];
    const [, [body]] = await fallingBack(setUps, { tools: { draw: openaiTools.imageGeneration(), weather } });
    expect(vendors.Anthropic.turns(body)[1]).toEqual(['assistant', '[Result of draw: {"result":"[data]"}]']);
  });

  test('gives Mistral call ids of the only shape that it takes', async () => {
    const [, [body]] = await fallingBack([claude(anthropicAnswer(toolUse('weather')), 500), mistral()], {
      tools: { weather },
    });
    const [, { tool_calls: calls }, result] = body.messages;
    expect(calls[0].id).toMatch(/^[a-z\d]{9}$/);
    expect(result.tool_call_id).toBe(calls[0].id);
  });

  test('tells the vendors behind one gateway apart', async () => {
    const finish = {
      type: 'finish',
      finishReason: { unified: 'stop', raw: 'stop' },
      usage: { inputTokens: {}, outputTokens: {} },
    };
    const thought = {
      id: '1',
      delta: 'Let me think.',
      providerMetadata: { anthropic: { signature: 'SECRET' } },
    };
    const answers = [
      [
        ...['start', 'delta', 'end'].map((phase) => ({ type: `reasoning-${phase}`, ...thought })),
        { type: 'tool-call', toolCallId: 'c1', toolName: 'weather', input: '{"city":"Oslo"}' },
        finish,
      ],
      500,
      [finish],
    ];
    const requests = provider.script('gateway', inOrder(answers));
    const gateway = createGateway({ ...settings(), baseURL: `${provider.baseURL}/models/gateway:` });
    const model = [gateway('anthropic/claude-sonnet-4.5'), gateway('openai/gpt-5')];
    await (await startAgent(app, { model, tools: { weather } })).result();
    expect(
      requests()
        .slice(1)
        .map(({ body }) => typesOf(body.prompt[1].content)),
    ).toEqual([['reasoning', 'tool-call'], ['tool-call']]);
  });

  test("fails with the last provider's error when none answers", async () => {
    const run = await startAgent(app, { model: [claude(500)().model, gemini(401)().model] });
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(ModelCallError);
    expect(error).toMatchObject({ reason: 'authentication', message: expect.stringContaining('gemini') });
  });
});

describe('the price table', () => {
  const cloud = { ...settings(), region: 'us-east-1', project: 'tides', location: 'global' };
  const gateway = createGateway(cloud);
  const hosted = (name) => createOpenAICompatible({ ...cloud, name });

  /** The real model's name, with a scripted answer: each of these APIs has a wire format of its own. */
  async function spendOf({ provider: name, modelId }) {
    const usage = { inputTokens: { total: 100_000 }, outputTokens: { total: 0 } };
    const chunks = [{ type: 'finish', finishReason: { unified: 'stop', raw: 'stop' }, usage }];
    const doStream = async () => ({ stream: simulateReadableStream({ chunks }) });
    const model = { specificationVersion: 'v4', provider: name, modelId, supportedUrls: {}, doStream };
    return (await startAgent(app, { model })).result();
  }

  test.each(
    [
      [createOpenAI(cloud)('gpt-5'), 'openai', 'gpt-5'],
      [createOpenAI(cloud).chat('gpt-4o-mini'), 'openai', 'gpt-4o-mini'],
      [createAnthropic(cloud)('claude-haiku-4-5-20251001'), 'anthropic', 'claude-haiku-4-5'],
      [createGoogle(cloud)('gemini-2.5-flash'), 'google', 'gemini-2.5-flash'],
      [createGoogle(cloud)('models/gemini-2.5-pro'), 'google', 'gemini-2.5-pro'],
      [createDeepSeek(cloud)('deepseek-chat'), 'deepseek', 'deepseek-chat'],
      [createXai(cloud)('grok-4'), 'x-ai', 'grok-4'],
      [createGroq(cloud)('openai/gpt-oss-120b'), 'groq', 'openai/gpt-oss-120b'],
      [createMistral(cloud)('mistral-large-latest'), 'mistral', 'mistral-large'],
      [createAmazonBedrock(cloud)('us.amazon.nova-pro-v1:0'), 'aws', 'amazon.nova-pro-v1:0'],
      [
        createBedrockAnthropic(cloud)('us.anthropic.claude-sonnet-4-5-20250929-v1:0'),
        'aws',
        'us.anthropic.claude-sonnet-4-5-20250929-v1:0',
      ],
      [createVertex(cloud)('gemini-2.5-pro'), 'google', 'gemini-2.5-pro'],
      [createVertexAnthropic(cloud)('claude-sonnet-4-5@20250929'), 'google', 'claude-sonnet-4-5'],
      [createAzure(cloud)('gpt-4o'), 'azure', 'gpt-4o'],
      [gateway('anthropic/claude-sonnet-4.5'), 'anthropic', 'claude-sonnet-4-5'],
      [gateway('xai/grok-4'), 'x-ai', 'grok-4'],
      [hosted('xai')('grok-3-mini'), 'x-ai', 'grok-3-mini'],
    ].map(([model, ...entry]) => [model.provider, model.modelId, ...entry]),
  )('knows %s %s', async (name, modelId, providerId, listedAs) => {
    // Some prices change with the time of day, so it is one of those before and after the run.
    const listed = () => calcPrice({ input_tokens: 100_000 }, listedAs, { providerId }).total_price;
    const before = listed();
    const { usage, costUsd } = await spendOf({ provider: name, modelId });
    expect([before, listed()]).toContain(costUsd);
    expect(costUsd).toBeGreaterThan(0);
    expect(usage.unpricedCalls).toBe(0);
  });

  test.each([
    ['vllm', 'llama-3.3-70b-versatile'],
    ['ollama', 'gpt-oss-120b'],
    ['openai-compatible', 'gpt-oss-120b'],
    ['mistral-rs', 'mistral-large'],
    ['litellm', 'gpt-4o'],
  ])('flags a self-hosted model of "%s" as unpriced, though others sell %s', async (name, modelId) => {
    expect(await spendOf(hosted(name)(modelId))).toMatchObject({ costUsd: 0, usage: { unpricedCalls: 1 } });
  });
});
