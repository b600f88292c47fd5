import { createOpenAI } from '@ai-sdk/openai';
import { simulateReadableStream, tool } from 'ai';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as core from '../fixtures/core.js';
import { collect, gate, ofType, rejection, watch } from '../support/harness.js';
import { answersIn, shownParts, startAgent } from '../support/parity.js';
import { anthropicAnswer, chatAnswer, googleAnswer, responsesAnswer, send } from '../support/wire.js';
import {
  anthropicTools,
  app,
  city,
  claude,
  durably,
  found,
  functionCall,
  gemini,
  googleCall,
  gpt,
  page,
  playing,
  provider,
  reasoning,
  same,
  search,
  settings,
  thinking,
  toolUse,
  typesOf,
  weather,
} from './app.js';

const gptChat = playing(() => createOpenAI(settings()).chat('gpt-4o'), chatAnswer);

const PNG = Uint8Array.from([0x89, 0x50, 0x4e, 0x47, 13, 10, 26, 10, 0, 0, 0, 13, 255, 254]);
const PNG_BASE64 = Buffer.from(PNG).toString('base64');
const PDF_BASE64 = Buffer.from('%PDF-1.7 a report').toString('base64');
const chatCall = (name, id = 'call_1') => ({
  tool_calls: [{ index: 0, id, type: 'function', function: { name, arguments: '{"city":"Oslo"}' } }],
});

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

  test('a PNG that a tool returns as it is reaches the model as an image', async () => {
    const tools = [{ name: 'chart', input: city, execute: () => PNG }];
    const seeing = await durably(claude(anthropicAnswer(toolUse('chart'))), { tools });
    expect(seeing.bodies[1].messages[2].content[0].content).toEqual([
      { type: 'image', source: { type: 'base64', media_type: 'image/png', data: PNG_BASE64 } },
    ]);
    const chat = await durably(gptChat(chatAnswer(chatCall('chart'))), { tools });
    expect(chat.bodies[1].messages[3].content[1].image_url.url).toContain(PNG_BASE64);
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
