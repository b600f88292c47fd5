import { nonRetryable, RunCancelledError, RunTimeoutError } from '@perdure/sdk';
import { describe, expect, test } from 'vitest';
import { busy, doubles, obeys, rolls } from '../fixtures/temporal.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  historyOf,
  ofType,
  PRICE,
  rejection,
  temporal,
  testApp,
  uniqueId,
  untilAborted,
  untilStatus,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({
  first: {},
  work: {},
  tidy: {},
  once: { retry: { maxAttempts: 1 } },
  guarded: { needsApproval: true },
});
const options = {
  workflowsPath: fixture('temporal.ts'),
  models: { main: { model: provider.model('main'), price: PRICE } },
  tools: stubs.tools,
};
const app = await fileApp(options);
const client = app.client();
const say = (payload) => ({ name: 'do', payload });

describe('a timeout', () => {
  /** Leaves a busy machine the time to reach the steps that are to be cut off. */
  const timeout = '12s';

  function hang() {
    return {
      requests: provider.script('main', (_, reply) => void reply.text('Half')),
      first: stubs.on('first'),
      work: stubs.on('work', (_, { signal }) => untilAborted(signal)),
      tidy: stubs.on('tidy'),
    };
  }

  // These four wait out the timeout side by side, so no two of them may use the same tool or model.
  test.concurrent('stops the tree, lets it clean up and counts its spend, and a retry redoes what was cut off', async ({
    expect,
  }) => {
    const { requests, first, work, tidy } = hang();
    const run = await client.start(busy, { timeout });
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(RunTimeoutError);
    expect(error.runId).toBe(run.id);
    await expect.poll(() => requests()[0].isClosed).toBe(true);
    expect(work[0].signal.aborted).toBe(true);
    expect(tidy.map(({ input }) => input.by).toSorted()).toEqual(['child', 'root']);
    const failed = { status: 'failed', error: { name: 'RunTimeoutError' } };
    const state = await run.getState();
    expect(state).toMatchObject({ ...failed, usage: { estimatedCalls: 1 } });
    expect(state.costUsd).toBeGreaterThan(0);
    const finishes = ofType(await collect(run.stream()), 'run-finish');
    expect(finishes).toMatchObject([{ status: 'cancelled' }, { status: 'cancelled' }, failed]);

    provider.script('main', () => 'Whole');
    const again = stubs.on('work', () => 'worked');
    await run.retry();
    expect(await run.result()).toEqual(['worked', 'Whole']);
    expect([first.length, again[0].idempotencyKey]).toEqual([1, work[0].idempotencyKey]);
  });

  test.concurrent('holds across continue-as-new, and again for a retry', async ({ expect }) => {
    const run = await client.start(rolls, { timeout });
    const rounds = async () => ofType(await collect(run.stream()), 'custom').length;
    expect(await rejection(run.result())).toBeInstanceOf(RunTimeoutError);
    const before = await rounds();
    expect(before).toBeGreaterThan(1);
    await run.retry();
    expect(await rejection(run.result())).toBeInstanceOf(RunTimeoutError);
    expect(await rounds()).toBeGreaterThan(before + 1);
  });

  test.concurrent('ends a run that is interrupted and waits for an approval', async ({ expect }) => {
    const run = await client.start(obeys, { timeout, signal: say({ tool: 'guarded' }) });
    await expect.poll(async () => (await run.getState()).pendingApprovals).toHaveLength(1);
    await run.interrupt();
    expect(await rejection(run.result())).toBeInstanceOf(RunTimeoutError);
    expect(await run.getState()).toMatchObject({ status: 'failed', pendingApprovals: [] });
  });

  test.concurrent('lets a tool finish that must not run twice, and a retry keeps its result', async ({
    expect,
  }) => {
    const id = uniqueId();
    const hasTimedOut = async () => (await historyOf(id)).some((event) => event.timerFiredEventAttributes);
    const calls = stubs.on(
      'once',
      async () => void (await expect.poll(hasTimedOut, { interval: 200 }).toBe(true)),
    );
    const run = await client.start(obeys, { id, timeout, signal: say({ tool: 'once', end: true }) });
    expect(await rejection(run.result())).toBeInstanceOf(RunTimeoutError);
    expect(await (await run.retry()).result()).toEqual([]);
    expect(calls).toHaveLength(1);
  });

  test("that is Temporal's own gives the same error, with no clean-up", async () => {
    const { requests, tidy } = hang();
    const { workflowId } = await temporal.workflow.start('busy', {
      workflowId: uniqueId(),
      taskQueue: app.taskQueue,
      workflowExecutionTimeout: timeout,
    });
    expect(await rejection(client.getHandle(workflowId).result())).toBeInstanceOf(RunTimeoutError);
    await expect.poll(() => requests()[0].isClosed).toBe(true);
    expect(tidy).toEqual([]);
  });

  test("counts the wait for a worker, and has Temporal's behind it", async () => {
    const calls = stubs.on('work');
    const taskQueue = uniqueId('late');
    const run = await client.start(doubles, { taskQueue, input: { n: 1 }, timeout: 1 });
    const [{ workflowExecutionStartedEventAttributes: started }] = await historyOf(run.id);
    expect(Number(started.workflowExecutionTimeout.seconds)).toBe(15 * 60);
    await testApp({ ...options, taskQueue });
    expect(await rejection(run.result())).toBeInstanceOf(RunTimeoutError);
    expect(calls).toEqual([]);
  });

  test('that has not run out changes no result, failure or cancel', async () => {
    stubs.on('work', ({ n }) => n || Promise.reject(nonRetryable('Zero')));
    const start = (n) => client.start(doubles, { input: { n }, timeout: '1h' });
    expect(await (await start(2)).result()).toBe(4);
    expect((await rejection((await start(0)).result())).message).toBe('Zero');
    const run = await client.start(obeys, { timeout: '1h' });
    await untilStatus(run, 'waiting');
    await run.cancel();
    expect(await rejection(run.result())).toBeInstanceOf(RunCancelledError);
  });
});
