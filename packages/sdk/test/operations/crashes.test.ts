import { createClient, ToolOutcomeUnknownError } from '@perdure/sdk';
import { afterAll, describe, test } from 'vitest';
import * as crash from '../fixtures/crash.js';
import {
  address,
  collect,
  fixture,
  PRICE,
  rejection,
  shownText,
  uniqueId,
  watch,
} from '../support/harness.js';
import { startProvider } from '../support/provider.js';
import { spawnWorker } from '../support/spawn-worker.js';
import { stubTools } from '../support/stubs.js';

const client = await createClient({ address, logger: { warn() {} } });
afterAll(() => client.close());

const never = () => new Promise(() => {});

async function setUp({ onTestFinished }, options = {}) {
  const provider = await startProvider();
  onTestFinished(() => provider.close());
  const stubs = stubTools({ first: {}, second: {}, once: { retry: { maxAttempts: 1 } } });
  const taskQueue = uniqueId('crash');
  const settings = {
    baseURL: provider.baseURL,
    models: { main: { price: PRICE } },
    workflowsPath: fixture('crash.ts'),
  };
  const spawn = () => spawnWorker(stubs, { taskQueue, ...settings, ...options }, onTestFinished);
  const start = (definition, input) => client.start(definition, { taskQueue, input });
  return { provider, stubs, spawn, start, worker: await spawn() };
}

// Each waits several seconds for Temporal to notice, so they run side by side.
describe.concurrent('when a worker is killed', { timeout: 120_000 }, () => {
  test('another finishes the run, and repeats only the tool that was cut off, with its key', async (context) => {
    const { expect } = context;
    const { provider, stubs, spawn, start, worker } = await setUp(context);
    const requests = provider.script('main', ({ step }, reply) =>
      step < 2 ? reply.call(['first', 'second'][step]).finish() : 'done',
    );
    const first = stubs.on('first', () => 'one');
    const second = stubs.on('second', (_, { attempt }) => (attempt === 1 ? never() : 'two'));
    const run = await start(crash.clerk, { message: 'go' });
    await expect.poll(() => second.length).toBe(1);
    await worker.kill();
    await spawn();

    expect(await run.result()).toMatchObject({ reply: 'done', steps: 3, usage: { inputTokens: 300 } });
    expect(first).toHaveLength(1);
    expect(second.map(({ idempotencyKey }) => idempotencyKey)).toEqual(
      Array(2).fill(second[0].idempotencyKey),
    );
    expect(requests()).toHaveLength(3);
    expect(requests()[2].messages.map(({ content }) => content || null)).toEqual([
      'go',
      null,
      'one',
      null,
      'two',
    ]);
  });

  test('a tool with maxAttempts: 1 does not run again, and its outcome is unknown', async (context) => {
    const { expect } = context;
    const { stubs, spawn, start, worker } = await setUp(context);
    stubs.on('first');
    const once = stubs.on('once', never);
    const run = await start(crash.steps, 'once');
    await expect.poll(() => once.length).toBe(1);
    await worker.kill();
    await spawn();

    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(ToolOutcomeUnknownError);
    expect(error).toMatchObject({ toolName: 'once', idempotencyKey: once[0].idempotencyKey });
    expect(once).toHaveLength(1);
  });

  test('in mid-answer, viewers end with the new answer alone, and the lost one is paid for', async (context) => {
    const { expect } = context;
    const { provider, spawn, start, worker } = await setUp(context);
    provider.script('main', ({ number }, reply) =>
      number === 1 ? void reply.text('x'.repeat(400)) : 'Second try',
    );
    const run = await start(crash.clerk, { message: 'go' });
    const viewer = watch(run.stream());
    await expect.poll(viewer.text).toHaveLength(400);
    await worker.kill();
    await spawn();

    const { usage, costUsd } = await run.result();
    expect(usage).toMatchObject({ outputTokens: 110, estimatedCalls: 1 });
    expect(shownText(await viewer.done)).toBe('Second try');
    expect(shownText(await collect(run.stream()))).toBe('Second try');
    expect(await run.getState()).toMatchObject({ usage, costUsd });
  });
});

describe.concurrent('a living worker', { timeout: 120_000 }, () => {
  test('that shuts down in mid-answer hands it over, and that is no stop', async (context) => {
    const { expect } = context;
    const { provider, spawn, start, worker } = await setUp(context, { shutdownGraceTime: 100 });
    const requests = provider.script('main', ({ number }, reply) =>
      number === 1 ? void reply.text('Half') : 'Whole',
    );
    const run = await start(crash.clerk, { message: 'go' });
    await expect.poll(() => requests().length).toBe(1);
    expect(await worker.stop()).toEqual([0, null]);
    await spawn();
    expect(await run.result()).toMatchObject({ reply: 'Whole', finishReason: 'stop' });
  });

  test('keeps a tool alive that is silent for longer than its heartbeat timeout', async (context) => {
    const { expect } = context;
    const policies = { first: {}, second: { heartbeatTimeout: '10s' }, once: {} };
    const { stubs, start } = await setUp(context, { policies });
    stubs.on('first');
    const calls = stubs.on('second', () => new Promise((resolve) => setTimeout(resolve, 13_000, 'slow')));
    expect(await (await start(crash.steps, 'second')).result()).toBe('slow');
    expect(calls).toHaveLength(1);
  });
});
