import { createClient, RunCancelledError, RunStatusError } from '@perdure/sdk';
import { WorkflowClient } from '@temporalio/client';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import * as steering from '../fixtures/steering.js';
import {
  address,
  collect,
  fileApp,
  fileProvider,
  gate,
  historyOf,
  ofType,
  rejection,
  shownText,
  temporal,
  testApp,
  untilAborted,
  untilStatus,
  watch,
} from '../support/harness.js';
import { steeringOptions } from '../support/steering-app.js';

const provider = await fileProvider();
const { stubs, options } = steeringOptions(provider);
const app = await fileApp(options);
const client = app.client();
const go = { input: { message: 'go' } };
const refund = (cents) => client.start(steering.callsTool, { input: { name: 'refund', input: { cents } } });

describe('interrupt', () => {
  test('closes the socket three levels down, and resume redoes only that, in the same stream', async () => {
    const requests = provider.script('main', ({ number }, reply) =>
      number === 1 ? void reply.text('Half an ans') : 'Whole',
    );
    const run = await client.start(steering.top, go);
    const viewer = watch(run.stream());
    const result = run.result();
    await expect.poll(viewer.text).toBe('Half an ans');
    await run.interrupt('Wait');
    expect(await run.canResume()).toEqual({ canResume: true });
    await expect.poll(() => requests()[0].isClosed).toBe(true);
    await expect.poll(async () => (await run.getState()).usage.estimatedCalls).toBe(1);
    expect([(await run.getState()).status, requests().length]).toEqual(['interrupted', 1]);

    expect(await run.resume()).toBe(run);
    expect(await result).toMatchObject({
      reply: '<<Whole>>',
      usage: { estimatedCalls: 1, outputTokens: 53 },
    });
    const events = await viewer.done;
    expect(shownText(events)).toBe('Whole<Whole><<Whole>>');
    expect(ofType(events, 'run-interrupt')).toMatchObject([{ runId: run.id, reason: 'Wait' }, {}, {}]);
    expect(ofType(events, 'run-resume')).toHaveLength(3);
  });

  test("aborts a workflow's tool, which runs again with its key and spends no attempt", async () => {
    const first = stubs.on('work');
    const calls = stubs.on('flaky', (_, { signal, attempt }) =>
      attempt <= 3 ? untilAborted(signal) : 'through',
    );
    const run = await client.start(steering.sequence, { input: ['work', 'flaky'] });
    for (const count of [1, 2, 3]) {
      await expect.poll(() => calls.length).toBe(count);
      await run.interrupt();
      await run.resume();
    }
    expect(await run.result()).toEqual([{ n: 0 }, 'through']);
    expect(first).toHaveLength(1);
    expect(new Set(calls.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(1);
  });

  test('shows once it has returned, also where the run continues as new under it', async () => {
    const [started, finished] = [gate(), gate()];
    stubs.on('quick', () => (started.open(), finished.opened));
    const run = await client.start(steering.rollsOnce);
    await untilStatus(run, 'waiting');
    // Between the client's look and its signal, the run goes on to a local tool, which holds signals back.
    const { prototype } = WorkflowClient;
    const send = prototype._signalWorkflowHandler;
    const spy = vi.spyOn(prototype, '_signalWorkflowHandler').mockImplementationOnce(async function (input) {
      await run.signal('go');
      await started.opened;
      await send.call(this, input);
      setTimeout(finished.open, 500);
    });
    onTestFinished(() => spy.mockRestore());

    await run.interrupt();
    expect((await run.getState()).status).toBe('interrupted');
    await run.resume();
    await run.signal('go');
    expect(await run.result()).toBe('rolled');
  });

  test('lets a tool with maxAttempts: 1 finish, and starts nothing after it', async () => {
    const finish = gate();
    const once = stubs.on('once', () => finish.opened);
    const next = stubs.on('work');
    const run = await client.start(steering.sequence, { input: ['once', 'work'] });
    const viewer = watch(run.stream());
    await expect.poll(() => once.length).toBe(1);
    await run.interrupt();
    finish.open('acted');
    await expect.poll(() => ofType(viewer.events, 'step-finish')).toMatchObject([{ output: 'acted' }]);
    await expect
      .poll(async () => (await historyOf(run.id)).at(-1).markerRecordedEventAttributes)
      .toBeTruthy();
    expect([once[0].signal.aborted, next]).toEqual([false, []]);
    await run.resume();
    expect(await run.result()).toEqual(['acted', { n: 1 }]);
  });
});

describe('cancel', () => {
  test('closes the socket three levels down, and keeps the partial text', async () => {
    const requests = provider.script('main', (_, reply) => void reply.text('Half an ans'));
    const run = await client.start(steering.top, go);
    const viewer = watch(run.stream());
    await expect.poll(viewer.text).toBe('Half an ans');
    await run.cancel();
    await expect(run.result()).rejects.toThrow(RunCancelledError);
    expect(requests()[0].isClosed).toBe(true);

    const events = await collect(run.stream());
    expect(shownText(events)).toBe('Half an ans');
    expect(ofType(events, 'run-finish').map(({ status }) => status)).toEqual(Array(3).fill('cancelled'));
    expect(await client.getHandle(ofType(events, 'run-start')[2].runId).getState()).toMatchObject({
      partialReply: 'Half an ans',
    });
    expect(await run.getState()).toMatchObject({
      status: 'cancelled',
      usage: { estimatedCalls: 1, outputTokens: 23 },
    });
  });

  test.each([false, true])(
    'reaches every kind of step, and lets finally run its tools (interrupted: %s)',
    async (isInterrupted) => {
      const requests = provider.script('main', () => {});
      const work = stubs.on('work', (_, { signal }) => untilAborted(signal));
      const tidy = stubs.on('tidy');
      const run = await client.start(steering.cleansUp);
      await expect.poll(() => work.length + requests().length).toBe(2);
      if (isInterrupted) await run.interrupt();
      await run.cancel();
      await expect(run.result()).rejects.toThrow(RunCancelledError);
      expect(tidy.map(({ input }) => input.step)).toEqual([1, 2]);
      const own = ofType(await collect(run.stream()), 'step-finish').filter(
        ({ runId, error }) => runId === run.id && error,
      );
      expect(own.map(({ kind }) => kind).sort()).toEqual(['run', 'signal', 'sleep', 'tool']);
    },
  );

  test('ends a loop that swallows it', async () => {
    const run = await client.start(steering.stubborn);
    await untilStatus(run, 'waiting');
    await run.cancel();
    await expect(run.result()).rejects.toThrow(RunCancelledError);
  });

  test('from another process than the viewer, whose leaving only detaches', async () => {
    const requests = provider.script('main', (_, reply) => void reply.text('On and on'));
    const run = await client.start(steering.talker, go);
    for await (const { type } of run.stream()) if (type === 'text-delta') break;
    expect([(await run.getState()).status, requests()[0].isClosed]).toEqual(['running', false]);
    await using other = await createClient({ address });
    await other.getHandle(run.id).cancel();
    expect(await untilStatus(run, 'cancelled')).toMatchObject({ partialReply: 'On and on' });
  });
});

test('a run that is terminated in the Web UI ends its stream, and stops its provider', async () => {
  const requests = provider.script('main', (_, reply) => void reply.text('Half'));
  const run = await client.start(steering.top, go);
  const viewer = watch(run.stream());
  await expect.poll(viewer.text).toBe('Half');
  await temporal.workflow.getHandle(run.id).terminate('Enough');
  const events = await viewer.done;
  expect(events.at(-1)).toMatchObject({
    runId: run.id,
    status: 'cancelled',
    error: { message: expect.stringContaining('Enough') },
  });
  expect(ofType(events, 'step-finish')).toHaveLength(ofType(events, 'step-start').length);
  expect((await run.getState()).usage).toMatchObject({ inputTokens: 200, estimatedCalls: 1 });
  await expect.poll(() => requests()[0].isClosed).toBe(true);
});

test('the wrong call for a status is a typed error', async () => {
  stubs.on('work');
  const [open, closed] = await Promise.all([
    refund(500),
    client.start(steering.sequence, { input: ['work'] }),
  ]);
  onTestFinished(() => open.cancel());
  await Promise.all([untilStatus(open, 'waiting'), closed.result()]);
  const calls = [
    open.resume(),
    open.retry(),
    closed.interrupt(),
    closed.resume(),
    closed.retry(),
    closed.cancel(),
    closed.signal('a'),
  ];
  const errors = await Promise.all(calls.map(rejection));
  for (const error of errors) expect(error).toBeInstanceOf(RunStatusError);
  expect(errors.map(({ status }) => status)).toEqual(['waiting', 'waiting', ...Array(5).fill('completed')]);
  expect(await open.canResume()).toEqual({ canResume: false });
});

test('signals that come together while no worker is alive keep their order, and none is lost', async () => {
  stubs.on('refund');
  const before = await testApp(options);
  const { taskQueue } = before;
  const children = Array.from({ length: 10 }, () => ['callsTool', { name: 'refund', input: { cents: 500 } }]);
  const tree = await client.start(steering.together, { taskQueue, input: children });
  const either = await client.start(steering.eitherSignal, { taskQueue });
  await expect.poll(async () => (await tree.getState()).pendingApprovals).toHaveLength(10);
  await before.close();
  await tree.interrupt();
  await tree.resume();
  for (const { approvalId } of (await tree.getState()).pendingApprovals) await tree.approve(approvalId);
  await either.signal('a', 1);
  await either.signal('b', 2);

  await testApp({ ...options, taskQueue });
  expect(await tree.result()).toHaveLength(10);
  expect(await either.result()).toEqual([1, 2]);
});

test('any mix of steps side by side replays, also when it is interrupted or cancelled', async () => {
  const step = fc.tuple(
    fc.constantFrom('local', 'local', 'tool', 'sleep', 'emit', 'child'),
    fc.constantFrom(0, 20, 60),
  );
  const plan = fc.array(fc.array(step, { minLength: 2, maxLength: 4 }), { minLength: 2, maxLength: 4 });
  const cases = fc.sample(fc.tuple(plan, fc.constantFrom('nothing', 'interrupt', 'cancel')), {
    seed: 2,
    numRuns: 24,
  });
  for (const name of ['quick', 'work'])
    stubs.on(name, ({ ms }) => new Promise((resolve) => setTimeout(resolve, ms)));
  const outcomes = cases.map(async ([input, steer]) => {
    const run = await client.start(steering.branches, { input });
    if (steer !== 'nothing')
      await run[steer]()
        .then(() => steer === 'cancel' || run.resume())
        .catch(() => {});
    return run.result().then(
      () => 'completed',
      ({ name }) => name,
    );
  });
  // The file's histories are replayed when its tests are over.
  expect(new Set(await Promise.all(outcomes))).toEqual(new Set(['completed', 'RunCancelledError']));
});

test('a call that finished just before a cancel keeps its result in the transcript', async () => {
  provider.script('main', (_, reply) => reply.call('once').finish());
  const { open, opened } = gate();
  const calls = stubs.on('once', () => opened.then(() => 'charged'));
  const before = await testApp({ ...options, shutdownGraceTime: '1m' });
  const run = await client.start(steering.talker, { ...go, taskQueue: before.taskQueue });
  await expect.poll(() => calls.length).toBe(1);
  // A worker that is shutting down reports the result, and leaves it for the next to find with the cancel.
  const stopped = before.worker.shutdown();
  open();
  await stopped;
  await run.cancel();
  await testApp({ ...options, taskQueue: before.taskQueue });

  expect(await rejection(run.result())).toBeInstanceOf(RunCancelledError);
  const results = (await run.messages()).find(({ role }) => role === 'tool').content;
  expect(results).toMatchObject([{ output: { type: 'text', value: 'charged' } }]);
});
