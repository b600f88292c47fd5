import { InvalidOutputError } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { type } from 'arktype';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as models from '../fixtures/models.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  noise,
  ofType,
  PRICE,
  rejection,
  shownText,
  temporal,
  untilAborted,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({
  lookup: {},
  weather: {
    input: z.object({ city: z.string().transform((city) => `${city}!`), days: z.number().default(1) }),
  },
});
const forecaster = agent('forecaster', { model: 'main', tools: ['weather', 'lookup'] });
const compacting = agent('compacting', {
  model: 'main',
  tools: ['lookup'],
  maxSteps: 50,
  compaction: { afterTokens: 2_000, keepTokens: 600, model: 'summarizer' },
});
const app = await fileApp({
  workflowsPath: fixture('models.ts'),
  models: {
    main: { model: provider.model('main'), price: PRICE },
    summarizer: { model: provider.model('summarizer'), price: PRICE },
  },
  tools: stubs.tools,
  agents: [forecaster, compacting, agent('typed', { model: 'main', output: type({ n: 'number' }) })],
});
const client = app.client();

// The stand-in refuses an invalid transcript as a provider would, so a run that finishes sent none.
describe('whatever the model sends', () => {
  test.each([
    ['half of its arguments', 'weather', '{"city": "Par', /JSON parsing failed/],
    ['a wrong type', 'weather', { city: 3 }, /expected string/],
    ['arguments that are no object', 'weather', '"Paris"', /expected object/],
    ['an unknown tool', 'wether', {}, /unavailable tool 'wether'.*weather, lookup/],
  ])('with %s, no tool runs and the model is told', async (_, name, input, complaint) => {
    const requests = provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call(name, input).finish() : 'Sorry',
    );
    const calls = stubs.on('weather');
    const run = await client.start(forecaster, { input: { message: 'go' } });
    expect((await run.result()).reply).toBe('Sorry');
    expect(calls).toEqual([]);
    expect(requests()[1].last).toMatch(complaint);
    expect((await run.messages())[1].content[0].input).toBeTypeOf('object');
    expect(ofType(await collect(run.stream()), 'step-finish')[1]).toMatchObject({
      kind: 'tool',
      name,
      error: {},
    });
  });

  test("a schema's transform is applied once", async () => {
    provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('weather', { city: 'Oslo' }).finish() : 'ok',
    );
    const calls = stubs.on('weather');
    await app.run(forecaster, { message: 'go' });
    expect(calls[0].input).toEqual({ city: 'Oslo!', days: 1 });
  });

  test.each(['', 'same'])('calls that all have the id %j each get their own result', async (id) => {
    const requests = provider.script('main', ({ step }, reply) =>
      step < 2
        ? reply
            .call('lookup', { n: step * 2 }, id)
            .call('lookup', { n: step * 2 + 1 }, id)
            .finish()
        : 'done',
    );
    const calls = stubs.on('lookup', ({ n }) => `result ${n}`);
    expect((await app.run(forecaster, { message: 'go' })).reply).toBe('done');
    expect(
      requests()[2]
        .messages.filter(({ role }) => role === 'tool')
        .map(({ content }) => content),
    ).toEqual([0, 1, 2, 3].map((n) => `result ${n}`));
    expect(requests()[2].messages.slice(0, 4)).toEqual(requests()[1].messages);
    expect(new Set(calls.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(4);
  });

  test('a call with no id at all ends in one way or the other, without a loop', async () => {
    const requests = provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('lookup', {}, null).finish() : 'done',
    );
    stubs.on('lookup');
    expect((await app.run(forecaster, { message: 'go' })).reply).toBe('done');
    expect(requests()).toHaveLength(2);
  });

  test('calls past the limit for one answer are refused', async () => {
    const requests = provider.script('main', ({ step }, reply) => {
      if (step > 0) return 'done';
      for (let n = 0; n < 130; n++) reply.call('lookup', { n });
      reply.finish();
    });
    const calls = stubs.on('lookup');
    await app.run(forecaster, { message: 'go' });
    expect(calls).toHaveLength(128);
    expect(requests()[1].last).toContain('One answer may make 128 calls');
  });

  test('an empty answer is never sent back', async () => {
    provider.script('main', (_, reply) => reply.finish());
    const run = await client.start(forecaster, { input: { message: 'go' } });
    expect(await run.result()).toMatchObject({ reply: '', finishReason: 'stop' });
    expect(await run.messages()).toEqual([{ role: 'user', content: 'go' }]);
  });
});

test('a call that was stopped gets a cancelled result, and the conversation can go on', async () => {
  provider.script('main', ({ step }, reply) => (step === 0 ? reply.call('lookup').finish() : 'Again'));
  const calls = stubs.on('lookup', (_, { signal }) => untilAborted(signal).catch(() => 'looks like success'));
  const run = await client.start(forecaster, { input: { message: 'go' } });
  await expect.poll(() => calls.length).toBe(1);
  await run.cancel();
  await rejection(run.result());

  const messages = await run.messages();
  expect(messages[2].content).toMatchObject([
    { output: { type: 'error-text', value: expect.stringContaining('cancelled') } },
  ]);
  expect((await app.run(forecaster, { message: 'more', messages })).reply).toBe('Again');
  expect((await app.run(forecaster, { message: 'more', messages: messages.slice(0, 2) })).reply).toBe(
    'Again',
  );
});

describe('structured output', () => {
  test.each(['zod', 'valibot', 'json'])('is parsed for ctx.model under a %s schema', async (schema) => {
    const requests = provider.script('main', () => '```json\n{"n": 2}\n```');
    expect((await app.run(models.asks, { schema })).result).toEqual({ n: 2 });
    expect(requests()[0].body.response_format.json_schema.schema.properties.n.type).toBe('number');
  });

  test('is corrected by the model, whose viewers see only the good answer', async () => {
    const requests = provider.script('main', ({ step }) => ['not JSON', '{"n": 3}', '{"n": 4}'][step]);
    const run = await client.start(models.asks, { input: { schema: 'zod' } });
    expect(await run.result()).toMatchObject({ result: { n: 4 }, usage: { inputTokens: 300 } });
    expect(requests()[2].last).toContain('n: must be even');
    const events = await collect(run.stream());
    expect(shownText(events)).toBe('{"n": 4}');
    expect(ofType(events, 'step-finish')).toMatchObject([{ usage: { inputTokens: 300 } }]);
  });

  test('fails after two corrections, and a retry asks anew', async () => {
    const requests = provider.script('main', ({ number }) => (number <= 3 ? '{"n": 3}' : '{"n": 6}'));
    const run = await client.start(models.counter, { input: { message: 'go' } });
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(InvalidOutputError);
    expect(error.issues).toEqual([{ path: 'n', message: 'must be even' }]);
    expect(requests()).toHaveLength(3);
    expect(await (await run.retry()).result()).toMatchObject({
      output: { n: 6 },
      usage: { inputTokens: 400 },
    });
  });

  test('comes after the tools for an agent, bundled or registered', async () => {
    const requests = provider.script('main', ({ step, body }, reply) =>
      step === 0 && body.tools ? reply.call('lookup').finish() : '{"n":8}',
    );
    stubs.on('lookup');
    expect(await app.run(models.counter, { message: 'go' })).toMatchObject({
      output: { n: 8 },
      reply: '{"n":8}',
      steps: 2,
    });
    expect(requests()[0].body.response_format.json_schema.schema).toMatchObject({
      additionalProperties: false,
      properties: { n: { description: 'Even' } },
    });
    expect((await app.run('typed', { message: 'go' })).output).toEqual({ n: 8 });
  });
});

test('a workflow that keeps adding to its messages has a linear history', async () => {
  const requests = provider.script('main', () => noise(5_000));
  const run = await client.start(models.chats, { input: { turns: 30 } });
  expect(await run.result()).toBe(60);
  expect(requests()[29].messages.slice(0, 57)).toEqual(requests()[28].messages);
  expect((await temporal.workflow.getHandle(run.id).describe()).historySize).toBeLessThan(30 * 15_000);
});

test('compaction is a paid step that keeps the context small and the transcript whole', async () => {
  const requests = provider.script('main', ({ number, body }, reply) => {
    const usage = {
      prompt_tokens: Math.ceil(JSON.stringify(body.messages).length / 4),
      completion_tokens: 10,
    };
    (number <= 20 ? reply.call('lookup', { number }, `call_${number}`) : reply.text('done')).finish({
      usage,
    });
  });
  const summaries = provider.script('summarizer', ({ number }) => `Summary ${number}`);
  stubs.on('lookup', ({ number }) => `result ${number} ${'x'.repeat(1_000)}`);
  const run = await client.start(compacting, { input: { message: 'The task' } });
  const { costUsd, steps } = await run.result();

  expect(steps).toBe(21);
  expect(Math.max(...requests().map(({ messages }) => JSON.stringify(messages).length))).toBeLessThan(8_500);
  expect(summaries()[0].last).toMatch(/^user: The task[^]*result 1 /);
  expect(summaries()[1].last).toMatch(/Summary 1/);
  expect(requests().at(-1).messages[0].content).toContain(`Summary ${summaries().length}`);
  expect(await run.messages()).toHaveLength(42);
  const events = await collect(run.stream());
  const finished = ofType(events, 'step-finish');
  expect(finished.filter(({ kind }) => kind === 'compaction')).toHaveLength(summaries().length);
  expect(finished.reduce((sum, step) => sum + (step.costUsd ?? 0), 0)).toBeCloseTo(costUsd, 12);
  expect(shownText(events)).toBe('done');
});
