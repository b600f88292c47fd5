import { setTimeout } from 'node:timers/promises';
import { createAmazonBedrock } from '@ai-sdk/amazon-bedrock';
import { createGoogle } from '@ai-sdk/google';
import { createGroq } from '@ai-sdk/groq';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { agent } from '@perdure/sdk/workflow';
import { createGateway, tool } from 'ai';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { frame } from '../conversations/families.js';
import { historyOf, keptWarnings, rejection, testApp, uniqueId } from '../support/harness.js';
import { startAgent } from '../support/parity.js';
import { anthropicAnswer, googleAnswer, send } from '../support/wire.js';
import { anthropicTools, app, claude, durably, found, gemini, provider, search, settings } from './app.js';

/** A model of Chat Completions with that script. */
function scripted(script, create = (name) => provider.model(name)) {
  const name = uniqueId();
  return { requests: provider.script(name, script), model: create(name) };
}
const resultOf = async (config, input) => (await startAgent(app, config, input)).result();
const counted = (execute = () => 'done') => tool({ inputSchema: z.object({}), execute: vi.fn(execute) });
const TWICE = { maxAttempts: 2, initialDelay: 0 };

describe('an answer', () => {
  test.for([
    ['text', (reply) => reply.text('Half')],
    ['a call', (reply) => reply.call('act')],
  ])('with %s that ends in an unknown way is a failed attempt', async ([, write]) => {
    const act = counted();
    const { model } = scripted((_, reply) => write(reply).finish({ reason: 'abort' }));
    expect(await rejection(resultOf({ model, tools: { act } }))).toMatchObject({
      reason: 'incomplete',
      message: expect.stringContaining('abort'),
    });
    expect(act.execute).not.toHaveBeenCalled();
  });

  test.for([
    ['eos', 'stop'],
    ['max_tokens', 'length'],
    ['sensitive', 'content-filter'],
  ])("that ends with a server's own %s has ended with %s", async ([reason, finishReason]) => {
    const { model } = scripted((_, reply) => reply.text('Hi').finish({ reason }));
    expect(await resultOf({ model })).toMatchObject({ reply: 'Hi', finishReason });
  });

  test('that Anthropic pauses after the result of a search goes on', async () => {
    const paused = anthropicAnswer('Searching. ', search, found).map((event) =>
      event.type === 'message_delta' ? { ...event, delta: { stop_reason: 'pause_turn' } } : event,
    );
    const { result, bodies } = await durably(claude(paused), {
      tools: { web_search: anthropicTools.webSearch_20250305() },
    });
    expect(result).toMatchObject({ reply: 'Done.', finishReason: 'stop' });
    expect(bodies[1].messages.at(-1).role).toBe('assistant');
  });

  test('that is too long to make the call that is required is asked for once', async () => {
    const { model, requests } = scripted((_, reply) => reply.text('Well').finish({ reason: 'length' }));
    const config = { model, tools: { act: counted() }, settings: { toolChoice: 'required' }, retry: TWICE };
    expect((await resultOf(config)).finishReason).toBe('length');
    expect(requests()).toHaveLength(1);
  });

  test("may be silent past idleTimeout while Anthropic's pings come", async () => {
    const { model } = claude()();
    provider.script(model.modelId, async (_, reply) => {
      const [start, ...rest] = anthropicAnswer('At last');
      reply.event(start);
      for (let n = 0; n < 20; n++) reply.event(await setTimeout(250, { type: 'ping' }));
      (await send(reply, rest)).end();
    });
    expect((await resultOf({ model, settings: { idleTimeout: '3s' } })).reply).toBe('At last');
  });

  test('that a filter has emptied takes its turn out of later requests, and then the turn that may have caused it', async () => {
    const { model, requests } = scripted(({ messages, last }, reply) => {
      if (!JSON.stringify(messages).includes('bad')) return 'ok';
      reply.text(last === 'bad, with words' ? 'I was saying' : '').finish({ reason: 'content_filter' });
    });
    const definition = agent(uniqueId(), { model });
    app.runtime.registry.register(definition);
    const session = app.client().session(definition, 'one');
    const endings = [];
    for (const text of ['bad', 'Two', 'bad, with words', 'Four'])
      endings.push((await (await session.send(text)).result()).finishReason);
    expect(endings).toEqual(['content-filter', 'stop', 'content-filter', 'stop']);
    expect(requests()).toHaveLength(5);
  });
});

describe('an error', () => {
  test("Gemini's retryDelay is waited for", async () => {
    const { model } = gemini()();
    const details = [{ '@type': 'type.googleapis.com/google.rpc.RetryInfo', retryDelay: '25s' }];
    provider.script(model.modelId, (_, reply) =>
      reply.error(429, { code: 429, status: 'RESOURCE_EXHAUSTED', details }),
    );
    const run = await startAgent(app, { model, retry: TWICE });
    const timer = async () =>
      (await historyOf(run.id)).find((event) => event.timerStartedEventAttributes)
        ?.timerStartedEventAttributes;
    await expect.poll(timer).toBeDefined();
    expect(Number((await timer()).startToFireTimeout.seconds)).toBeGreaterThanOrEqual(25);
    await run.cancel();
  });

  test("Groq's failure to parse a call is tried again", async () => {
    const failed = {
      message: 'Failed to call a function.',
      type: 'invalid_request_error',
      code: 'tool_use_failed',
    };
    const { model } = scripted(
      ({ number }, reply) => (number === 1 ? reply.error(400, failed) : 'ok'),
      createGroq(settings()),
    );
    expect((await resultOf({ model, retry: TWICE })).reply).toBe('ok');
  });

  test("Bedrock's 424 within a stream is tried again", async () => {
    const fetch = vi.fn(
      async () => new Response(frame('modelStreamErrorException', { message: 'Retry.' }, 'exception')),
    );
    const model = createAmazonBedrock({ ...settings(), region: 'us-east-1', fetch })(
      'us.amazon.nova-pro-v1:0',
    );
    expect(await rejection(resultOf({ model, retry: TWICE }))).toMatchObject({
      reason: 'server',
      statusCode: 424,
    });
    expect(fetch).toHaveBeenCalledTimes(2);
  });

  test.for([
    [400, 'the request exceeds the available context size, try increasing it', 'context-length'],
    [500, 'the request exceeds the available context size, try increasing it', 'context-length'],
    [400, 'Range of input length should be [1, 129024]', 'context-length'],
    [400, 'input length and `max_tokens` exceed context limit: 198000 + 8192 > 200000', 'context-length'],
    [400, "Invalid schema for function 'book': 'pricePerDay' is required", 'bad-request'],
    [400, 'Your credit balance is too low to access the API.', 'quota'],
    [400, 'Incorrect API key provided.', 'authentication'],
    [403, 'Your input was flagged by moderation.', 'bad-request'],
  ])('%i "%s" is %s', async ([status, message, reason]) => {
    const { model } = scripted((_, reply) => reply.error(status, { message }));
    expect((await rejection(resultOf({ model }))).reason).toBe(reason);
  });

  test("Node's own limit on a silence is named, with the way to lift it", async () => {
    const cause = Object.assign(new Error('Headers Timeout Error'), { code: 'UND_ERR_HEADERS_TIMEOUT' });
    const fetch = () => Promise.reject(new TypeError('fetch failed', { cause }));
    const error = await rejection(resultOf({ model: createOpenAI({ ...settings(), fetch }).chat('any') }));
    expect(error).toMatchObject({
      reason: 'timeout',
      message: expect.stringContaining('new Agent({ headersTimeout: 0 })'),
    });
  });
});

describe('a loop that would not end', () => {
  test('answerAtMaxSteps takes the last step with no tool', async () => {
    const { model, requests } = scripted(({ body }, reply) =>
      body.tool_choice === 'none' ? 'So far' : reply.call('act').finish(),
    );
    const result = await resultOf({ model, tools: { act: counted() }, maxSteps: 3, answerAtMaxSteps: true });
    expect(result).toMatchObject({ reply: 'So far', finishReason: 'max-steps', steps: 3 });
    expect(requests().map(({ body }) => body.tool_choice)).toEqual(['auto', 'auto', 'none']);
  });

  test('a toolChoice that forces a call is warned of at start-up', async () => {
    const { warnings, logger } = keptWarnings();
    const settings = { toolChoice: { type: 'tool', toolName: 'act' } };
    await testApp({
      logger,
      agents: [agent('forced', { model: provider.model('any'), tools: { act: counted() }, settings })],
    });
    expect(warnings).toEqual([expect.stringMatching(/"forced".*prepareStep or stopWhen/)]);
  });
});

describe('the cost', () => {
  const withUsage = (usage) => (_, reply) =>
    reply.text('Hi').finish({ usage: { prompt_tokens: 100, completion_tokens: 10, ...usage } });

  test.for([
    ['@ai-sdk/openai', (name) => provider.model(name)],
    ['@ai-sdk/openai-compatible', createOpenAICompatible({ ...settings(), name: 'openrouter' })],
  ])('is what OpenRouter reports, through %s', async ([, create]) => {
    const { model } = scripted(withUsage({ cost: 0.25 }), create);
    expect(await resultOf({ model })).toMatchObject({ costUsd: 0.25, usage: { unpricedCalls: 0 } });
    const own = scripted(
      withUsage({ cost: 0.25, is_byok: true, cost_details: { upstream_inference_cost: 1 } }),
      create,
    );
    expect((await resultOf({ model: own.model })).costUsd).toBe(1.25);
  });

  test.for([
    ['anthropic/claude-fable-5.1', { gateway: { cost: '0.125' } }, 0.125],
    ['anthropic/claude-fable-5.1', undefined, 0.05],
    ['spacexai/grok-4', undefined, 0.015],
  ])("of the gateway's %s, with %j, is %d", async ([id, providerMetadata, costUsd]) => {
    const usage = { inputTokens: { total: 1 }, outputTokens: { total: 1_000 } };
    const finish = { type: 'finish', finishReason: { unified: 'stop' }, usage, providerMetadata };
    const fetch = async () => new Response(`data: ${JSON.stringify(finish)}\n\n`);
    expect((await resultOf({ model: createGateway({ ...settings(), fetch })(id) })).costUsd).toBeCloseTo(
      costUsd,
      4,
    );
  });

  test("counts Gemini's image tokens at their own rate, and flags them where it has none", async () => {
    const usageMetadata = {
      promptTokenCount: 1,
      candidatesTokenCount: 1_000,
      candidatesTokensDetails: [{ modality: 'IMAGE', tokenCount: 1_000 }],
    };
    const spendOn = (id) => {
      provider.script(id, async (_, reply) =>
        (
          await send(
            reply,
            googleAnswer('Here').map((chunk) => ({ ...chunk, usageMetadata })),
          )
        ).end(),
      );
      return resultOf({ model: createGoogle(settings())(id) });
    };
    expect(await spendOn('gemini-2.5-flash-image')).toMatchObject({
      costUsd: expect.closeTo(0.03, 4),
      usage: { estimatedCalls: 0 },
    });
    expect((await spendOn('gemini-2.5-pro')).usage.estimatedCalls).toBe(1);
  });
});
