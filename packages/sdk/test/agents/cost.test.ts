import { BudgetExceededError, RunCancelledError, UnpricedModelError } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, test } from 'vitest';
import * as models from '../fixtures/models.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  ofType,
  PRICE,
  rejection,
  temporal,
  watch,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({ lookup: {} });
const delegates = [{ name: 'spender', description: 'Spends', fn: 'spender' }];
const app = await fileApp({
  workflowsPath: fixture('models.ts'),
  models: {
    main: { model: provider.model('main'), price: PRICE },
    boss: { model: provider.model('boss'), price: PRICE },
    cached: {
      model: provider.model('main'),
      price: { input: 1, output: 4, cacheRead: 0.1, cacheWrite: 1.25 },
    },
    listed: provider.model('gpt-4o-mini'),
    unlisted: provider.model('main'),
  },
  tools: stubs.tools,
  agents: [
    agent('boss', { model: 'boss', delegates }),
    agent('frugal', { model: 'main', tools: ['lookup'], budget: { maxCostUsd: 0.0005 } }),
  ],
});
const client = app.client();
stubs.on('lookup');

const reporting = (usage, name = 'main') =>
  provider.script(name, (_, reply) => reply.text('x'.repeat(100)).finish({ usage }));
const forever = () => provider.script('main', (_, reply) => reply.call('lookup').finish());

describe('cost', () => {
  test('prices fresh input, cache reads and cache writes each at its own rate', async () => {
    reporting({
      prompt_tokens: 1_000,
      completion_tokens: 0,
      prompt_tokens_details: { cached_tokens: 900, cache_write_tokens: 50 },
    });
    const { usage, costUsd } = await app.run(models.asks, { model: 'cached' });
    expect(usage).toMatchObject({
      inputTokens: 1_000,
      cacheReadTokens: 900,
      cacheWriteTokens: 50,
      estimatedCalls: 0,
    });
    expect(costUsd).toBeCloseTo((50 * 1 + 900 * 0.1 + 50 * 1.25) / 1e6, 12);
  });

  test.each([510, 10])(
    'counts 10 visible and 500 reasoning tokens as 510, when the server says %i',
    async (said) => {
      reporting({
        prompt_tokens: 5,
        completion_tokens: said,
        completion_tokens_details: { reasoning_tokens: 500 },
      });
      expect((await app.run(models.asks)).usage).toMatchObject({ outputTokens: 510, reasoningTokens: 500 });
    },
  );

  test.each([null, { prompt_tokens: 0, completion_tokens: 0 }])(
    'estimates and flags a usage of %j',
    async (usage) => {
      reporting(usage);
      const result = await app.run(models.asks, { prompt: 'y'.repeat(400) });
      expect(result.usage).toMatchObject({
        inputTokens: expect.toSatisfy((n) => n >= 100 && n < 110),
        outputTokens: 25,
        estimatedCalls: 1,
      });
      expect(result.costUsd).toBeCloseTo(0.00035, 5);
    },
  );

  test('comes from the price table, and is flagged for a model that is not in it', async () => {
    reporting({ prompt_tokens: 1e5, completion_tokens: 1e5 }, 'gpt-4o-mini');
    expect((await app.run(models.asks, { model: 'listed' })).costUsd).toBeCloseTo(0.015 + 0.06);
    reporting({ prompt_tokens: 5, completion_tokens: 5 });
    expect(await app.run(models.asks, { model: 'unlisted' })).toMatchObject({
      costUsd: 0,
      usage: { unpricedCalls: 1, inputTokens: 5 },
    });
  });

  test.each(['cancel', 'terminate'])(
    'of a child reaches its parent also when someone has to %s it',
    async (how) => {
      provider.script('boss', ({ step }, reply) =>
        step === 0 ? reply.call('spender', { message: 'go' }).finish() : 'done',
      );
      provider.script('main', ({ step }, reply) =>
        step === 0 ? reply.call('lookup').finish() : void reply.text('x'.repeat(100)),
      );
      const run = await client.start('boss', { input: { message: 'go' } });
      const viewer = watch(run.stream());
      await expect.poll(viewer.text).toHaveLength(100);
      const childId = ofType(viewer.events, 'run-start')[1].runId;
      await temporal.workflow.getHandle(childId)[how]();
      await expect(client.getHandle(childId).result()).rejects.toThrow(RunCancelledError);

      const { usage, costUsd } = await run.result();
      expect(usage).toMatchObject({ outputTokens: how === 'cancel' ? 30 + 25 : 30, estimatedCalls: 1 });
      expect(await run.getState()).toMatchObject({ usage, costUsd: expect.closeTo(costUsd, 12) });
      const steps = ofType(await viewer.done, 'step-finish');
      expect(steps.reduce((sum, step) => sum + (step.costUsd ?? 0), 0)).toBeCloseTo(costUsd, 12);
    },
  );
});

describe('a budget', () => {
  test.each([
    ['on an agent', 'frugal', undefined, 3],
    ['on a workflow', 'spends', undefined, 5],
    ['at the start', 'spender', { maxTokens: 220 }, 2],
    ['at the start, beside a looser one', 'spends', { maxCostUsd: 0.0002 }, 1],
    ['of nothing', 'spender', { maxCostUsd: 0 }, 0],
  ])('%s lets no call start once it is spent', async (_, name, budget, calls) => {
    const requests = forever();
    const run = await client.start(name, { input: { message: 'go' }, budget });
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(BudgetExceededError);
    expect(error.tokens).toBe(calls * 110);
    expect(requests()).toHaveLength(calls);
  });

  test('counts failed attempts, and stops the retries', async () => {
    const requests = provider.script('main', (_, reply) => reply.text('x'.repeat(400)).end());
    const run = await client.start(models.asks, { input: {}, budget: { maxTokens: 150 } });
    await expect(run.result()).rejects.toThrow(BudgetExceededError);
    expect(requests()).toHaveLength(2);
  });

  test('in dollars is an error on a model with no price, before any request', async () => {
    const requests = forever();
    const run = await client.start(models.asks, {
      input: { model: ['unlisted', 'main'] },
      budget: { maxCostUsd: 1 },
    });
    await expect(run.result()).rejects.toThrow(UnpricedModelError);
    expect(requests()).toEqual([]);
  });

  test('is split between children that run side by side', async () => {
    forever();
    const run = await client.start(models.fansOut, { budget: { maxTokens: 660 } });
    const { together, metadata } = await run.result();
    expect(together).toMatchObject(
      Array(2).fill({
        name: 'BudgetExceededError',
        budget: { maxTokens: 330 },
        tokens: 330,
        message: expect.stringContaining("child's share"),
      }),
    );
    expect(metadata.usage.inputTokens).toBe(600);
  });

  test('gives a child all that the one before it left', async () => {
    provider.script('main', ({ messages }, reply) =>
      messages[0].content === 'one' ? 'done' : reply.call('lookup').finish(),
    );
    const run = await client.start(models.inTurn, { budget: { maxTokens: 440 } });
    expect((await run.result()).second).toMatchObject({ budget: { maxTokens: 330 } });
  });

  test('holds through delegates, and can be raised for a retry', async () => {
    const boss = provider.script('boss', ({ step }, reply) =>
      step === 0
        ? reply.call('spender', { message: 'a' }).call('spender', { message: 'b' }).finish()
        : 'done',
    );
    const spent = forever();
    const run = await client.start('boss', { input: { message: 'go' }, budget: { maxTokens: 550 } });
    await expect(run.result()).rejects.toThrow(BudgetExceededError);
    expect([boss().length, spent().length]).toEqual([1, 4]);

    provider.script('main', () => 'finished');
    await run.retry({ budget: { maxTokens: 1_000 } });
    expect(await run.result()).toMatchObject({ reply: 'done', usage: { inputTokens: 800 } });
    expect(boss()[1].last).toBe('finished');
    expect(ofType(await collect(run.stream()), 'run-start')).toHaveLength(3);
  });
});
