import { createOpenAI } from '@ai-sdk/openai';
import { ModelCallError } from '@perdure/sdk';
import { describe, expect, test } from 'vitest';
import { asks } from '../fixtures/models.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  historyOf,
  historyText,
  ofType,
  PRICE,
  rejection,
  shownText,
  temporal,
  testApp,
  watch,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const options = {
  workflowsPath: fixture('models.ts'),
  models: {
    main: { model: provider.model('main'), price: PRICE },
    backup: { model: provider.model('backup'), price: { input: 2, output: 20 } },
    impatient: { model: provider.model('main'), price: PRICE, idleTimeout: '6s' },
    limited: { model: provider.model('limited'), price: PRICE, rateLimit: { requestsPerMinute: 600 } },
    keyless: createOpenAI({ baseURL: provider.baseURL }).chat('main'),
  },
  tools: stubTools({ lookup: {} }).tools,
};
const app = await fileApp(options);
const start = (input) => app.client().start(asks, { input });
const twice = { maxAttempts: 2, initialDelay: 0 };

describe('a model call', () => {
  test('that always gets a 500 is made exactly as often as allowed, and costs nothing', async () => {
    const requests = provider.script('main', (_, reply) => reply.error(500));
    const run = await start({ retry: twice });
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(ModelCallError);
    expect(error).toMatchObject({ model: 'main', reason: 'server', statusCode: 500 });
    expect(requests()).toHaveLength(2);
    expect(await run.getState()).toMatchObject({
      status: 'failed',
      costUsd: 0,
      usage: { estimatedCalls: 0 },
    });

    await rejection(app.run(asks, {}));
    expect(requests()).toHaveLength(2 + 5);
  });

  test.each([
    [400, { message: 'Unknown parameter' }, 'bad-request', /Unknown parameter/],
    [
      401,
      { message: 'Incorrect API key provided: sk-stand-in-0123456789abcdef' },
      'authentication',
      /Check the API key/,
    ],
    [
      400,
      { message: "This model's maximum context length is 8192 tokens", code: 'context_length_exceeded' },
      'context-length',
      /compaction/,
    ],
    [429, { message: 'You exceeded your current quota', code: 'insufficient_quota' }, 'quota', /billing/],
  ])('that gets a %i with %j is made once', async (status, body, reason, message) => {
    const requests = provider.script('main', (_, reply) => reply.error(status, body));
    const run = await start({});
    expect(await rejection(run.result())).toMatchObject({
      reason,
      statusCode: status,
      message: expect.stringMatching(message),
    });
    expect(requests()).toHaveLength(1);
    expect(await historyText(run.id)).not.toContain('sk-stand-in');
  });

  test('with no API key fails at once', async () => {
    const run = await start({ model: 'keyless' });
    expect(await rejection(run.result())).toMatchObject({ reason: 'authentication' });
    expect(ofType(await collect(run.stream()), 'attempt-failure')).toHaveLength(1);
  });

  test.each([
    ['seconds', () => ({ 'retry-after': '50' }), [50, 50]],
    ['milliseconds', () => ({ 'retry-after': '1', 'retry-after-ms': '70000' }), [70, 70]],
    ['a date', () => ({ 'retry-after': new Date(Date.now() + 100_000).toUTCString() }), [80, 100]],
    ['more than the cap', () => ({ 'retry-after': '86400' }), [300, 300]],
  ])('waits on a durable timer for a Retry-After in %s', async (_, headers, [least, most]) => {
    provider.script('main', (_, reply) => reply.error(429, {}, headers()));
    const run = await start({});
    const timer = async () => (await historyOf(run.id)).find((event) => event.timerStartedEventAttributes);
    await expect.poll(timer).toBeDefined();
    const seconds = Number((await timer()).timerStartedEventAttributes.startToFireTimeout.seconds);
    expect(seconds).toSatisfy((waited) => waited >= least && waited <= most);
    await run.cancel();
    await rejection(run.result());
  });

  test.each([
    ['ends without a finish', 'main', (reply) => reply.end(), 'incomplete'],
    ['is cut', 'main', (reply) => reply.cut(), 'network'],
    [
      'carries an error',
      'main',
      (reply) => reply.event({ error: { message: 'Overloaded' } }).end(),
      'server',
    ],
    ['stalls and never closes', 'impatient', () => {}, 'timeout'],
  ])('whose stream %s is a failed attempt, estimated and flagged', async (_, model, fail, reason) => {
    const requests = provider.script('main', ({ number }, reply) =>
      number === 1 ? fail(reply.text('x'.repeat(100))) : 'Fine',
    );
    const run = await start({ model });
    expect(await run.result()).toMatchObject({
      result: 'Fine',
      usage: { outputTokens: 25 + 10, estimatedCalls: 1 },
    });
    const events = await collect(run.stream());
    expect(ofType(events, 'attempt-failure')).toMatchObject([{ attempt: 1, error: { reason } }]);
    expect(shownText(events)).toBe('Fine');
    await expect.poll(() => requests()[0].isClosed).toBe(true);
  });

  test.each([
    [
      'before its first word',
      (reply) => reply.event({ choices: [{ index: 0, delta: { role: 'assistant' } }] }).cut(),
    ],
    ['before its headers', (reply) => reply.cut()],
  ])('whose connection drops %s may have been billed, and is flagged', async (_, fail) => {
    provider.script('main', ({ number }, reply) => (number === 1 ? fail(reply) : 'Fine'));
    const { usage } = await (await start({ model: 'main' })).result();
    expect(usage).toMatchObject({ outputTokens: 10, estimatedCalls: 1 });
    expect(usage.inputTokens).toBeGreaterThan(100);
  });

  test('that keeps talking is ended by its total timeout', async () => {
    provider.script('main', async (request, reply) => {
      while (!request.isClosed) await new Promise((resolve) => setTimeout(resolve, 20, reply.text('and ')));
    });
    const error = await rejection(app.run(asks, { timeout: 300, retry: { maxAttempts: 1 } }));
    expect(error).toMatchObject({
      reason: 'timeout',
      message: expect.stringContaining('longer than 300 ms'),
    });
  });
});

describe('fallback', () => {
  test('gives each model its attempts, and pays for each at its own price', async () => {
    const first = provider.script('main', (_, reply) => reply.error(503));
    provider.script('backup', ({ number }, reply) => (number === 1 ? reply.error(503) : 'From backup'));
    expect(await app.run(asks, { model: ['main', 'backup'], retry: twice })).toMatchObject({
      result: 'From backup',
      costUsd: 0.0004,
    });
    expect(first()).toHaveLength(2);
  });

  test("moves on at once after a final error, and throws the last model's", async () => {
    const first = provider.script('main', (_, reply) => reply.error(401));
    provider.script('backup', (_, reply) => reply.error(400));
    expect(await rejection(app.run(asks, { model: ['main', 'backup'] }))).toMatchObject({ model: 'backup' });
    expect(first()).toHaveLength(1);
  });
});

test("a model's rate limit is that of a task queue which all workers share", async () => {
  await testApp({ ...options, taskQueue: app.taskQueue });
  provider.script('limited', () => 'ok');
  const run = await start({ model: 'limited' });
  const viewer = watch(run.stream());
  expect((await run.result()).result).toBe('ok');
  expect(shownText(await viewer.done)).toBe('ok');

  const name = `${app.taskQueue}.model.limited`;
  const scheduled = (await historyOf(run.id)).find((event) => event.activityTaskScheduledEventAttributes);
  expect(scheduled.activityTaskScheduledEventAttributes.taskQueue.name).toBe(name);
  const queue = { namespace: 'default', taskQueue: { name }, taskQueueType: 2 };
  expect((await temporal.workflowService.describeTaskQueue(queue)).effectiveRateLimit.requestsPerSecond).toBe(
    10,
  );
});
