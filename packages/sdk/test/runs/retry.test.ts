import { HistoryExpiredError, nonRetryable } from '@perdure/sdk';
import { expect, test } from 'vitest';
import * as steering from '../fixtures/steering.js';
import {
  collect,
  expire,
  fileApp,
  fileProvider,
  gate,
  historyOf,
  ofType,
  rejection,
  shownText,
  temporal,
  untilStatus,
} from '../support/harness.js';
import { steeringOptions } from '../support/steering-app.js';

const provider = await fileProvider();
const { stubs, options } = steeringOptions(provider);
const app = await fileApp(options);
const client = app.client();

test('a retry repeats no finished step, in a child either, and keeps all that the run had', async () => {
  const requests = provider.script('main', () => 'Answer');
  const tidy = stubs.on('tidy', () => Promise.reject(new Error('dealt with')));
  const refunded = gate();
  const refunds = stubs.on('refund', () => (refunded.open(), 'refunded'));
  const work = stubs.on('work');
  const flaky = stubs.on('flaky', async () => {
    await expect
      .poll(async () => (await run.getState()).currentStep?.kind === 'run' && refunds.length)
      .toBe(1);
    if (flaky.length <= 4) throw new Error('flaked');
    return 'at last';
  });
  const run = await client.start(steering.everything);
  await run.signal('note', 'first');
  await run.signal('note', 'second');
  await expect.poll(async () => (await run.getState()).pendingApprovals).toHaveLength(1);
  await run.approve((await run.getState()).pendingApprovals[0].approvalId);
  await expect(run.result()).rejects.toThrow('flaked');
  const before = await collect(run.stream());

  await expect((await run.retry()).result()).rejects.toThrow('flaked');
  await Promise.all(
    [1, 2].map(() => run.retry().catch((error) => expect(error.name).toBe('RunStatusError'))),
  );
  expect(await run.result()).toEqual({
    token: tidy[0].input.token,
    note: 'first',
    handled: 'dealt with',
    answer: 'Answer',
    approved: 'refunded',
    child: [{ n: 0 }, 'at last'],
    later: 'second',
    cost: 0.0002,
  });
  expect([requests(), tidy, refunds, work, flaky].map(({ length }) => length)).toEqual([1, 1, 1, 1, 5]);
  expect(new Set(flaky.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(1);

  const all = await collect(run.stream());
  const rest = await collect(run.stream({ after: before.at(-1).cursor }));
  expect([...before, ...rest]).toEqual(all);
  expect(rest[0]).toMatchObject({ type: 'run-resume', retried: true });
  expect(ofType(all, 'custom').map(({ name }) => name)).toEqual(['token', 'began', 'ended']);
  expect(new Set(ofType(all, 'step-start').map(({ stepId }) => stepId)).size).toBe(
    ofType(all, 'step-start').length,
  );
  expect((await collect(run.topic('log').subscribe())).map(({ offset, data }) => [offset, data])).toEqual([
    [0, 'before'],
    [1, 'after'],
  ]);
  expect(await run.getState()).toMatchObject({ status: 'completed', costUsd: 0.0002 });
});

test('an approval that was given is not asked for again', async () => {
  const calls = stubs.on('refund', () =>
    calls.length === 1 ? Promise.reject(nonRetryable('down')) : 'refunded',
  );
  const run = await client.start(steering.callsTool, { input: { name: 'refund', input: { cents: 500 } } });
  await run.approve((await untilStatus(run, 'waiting')).pendingApprovals[0].approvalId);
  await rejection(run.result());
  expect(await (await run.retry()).result()).toBe('refunded');
});

test("an agent goes on with the transcript that it had, a tool's error included, and needs no old history", async () => {
  const answer = gate();
  const requests = provider.script('main', ({ step, number }, reply) => {
    if (step === 0) return reply.text('Looking. ').call('work').call('once').finish();
    return number === 2 ? reply.error(401) : answer.opened;
  });
  const work = stubs.on('work', () => 'found');
  const once = stubs.on('once', () => Promise.reject(new Error('broke')));
  const run = await client.start(steering.talker, { input: { message: 'go' } });
  await rejection(run.result());
  const { runId: failedId } = await temporal.workflow.getHandle(run.id).describe();

  await run.retry();
  await expect.poll(() => requests().length).toBe(3);
  const events = [];
  for await (const event of run.stream())
    if (events.push(event) && event.type === 'step-start' && ofType(events, 'run-resume').length > 0) break;
  expect(shownText(events)).toBe('Looking. ');
  await expire(run.id, failedId);
  expect(await run.getState()).toMatchObject({ status: 'running', costUsd: 0.0002 });
  answer.open('Done');
  expect(await run.result()).toMatchObject({ reply: 'Done', steps: 2, costUsd: 0.0004 });
  expect(requests()[2].messages).toEqual(requests()[1].messages);
  expect([work.length, once.length]).toEqual([1, 1]);
  expect(await run.messages()).toHaveLength(4);
});

test('a run whose history has expired cannot be retried, and says why', async () => {
  stubs.on('once', () => Promise.reject(new Error('broke')));
  const run = await client.start(steering.callsTool, { input: { name: 'once' } });
  await rejection(run.result());
  await expire(run.id, (await temporal.workflow.getHandle(run.id).describe()).runId);
  await expect(run.retry()).rejects.toThrow(HistoryExpiredError);
});

test('a retry gets results in their first order, and publishes only what is new', async () => {
  const fast = gate();
  stubs.on('work', async ({ name }) => (name === 'slow' ? await fast.opened : undefined, name));
  const tidy = stubs.on('tidy');
  const flaky = stubs.on('flaky', () => (flaky.length <= 2 ? Promise.reject(new Error('flaked')) : 'ok'));
  const run = await client.start(steering.gathers);
  for await (const { type } of run.stream()) if (type === 'step-finish') fast.open();
  await expect(run.result()).rejects.toThrow('Gave up: flaked');
  await run.retry();
  await run.signal('late', 'signal').catch(() => {});

  expect(await run.result()).toBe('timer');
  expect(tidy.map(({ input }) => input)).toEqual([{ order: ['fast', 'slow'], winner: 'timer' }]);
  expect((await collect(run.topic('log').subscribe())).map(({ data }) => data)).toEqual(['failed', 'done']);
});

test('a child that continued as new goes on from there, and its sibling finishes what must not run twice', async () => {
  const work = stubs.on('work');
  const acted = gate();
  const once = stubs.on('once', () => acted.opened);
  const flaky = stubs.on('flaky', async () => {
    await expect.poll(() => once.length).toBe(1);
    if (flaky.length <= 2) throw new Error('flaked');
  });
  const run = await client.start(steering.together, {
    input: [
      ['pages', 1],
      ['sequence', ['once']],
    ],
  });
  const isCancelled = async () =>
    (await historyOf(`${run.id}~2`).catch(() => [])).some(
      (event) => event.workflowExecutionCancelRequestedEventAttributes,
    );
  await expect.poll(isCancelled).toBe(true);
  acted.open('acted');
  await expect(run.result()).rejects.toThrow('flaked');

  expect(await (await run.retry()).result()).toEqual(['all pages', ['acted']]);
  expect([work.length, once.length, once[0].signal.aborted]).toEqual([2, 1, false]);
});

test('an error that the code dealt with is not tried again, whatever failed the run later', async () => {
  const once = stubs.on('once', () => Promise.reject(new Error('declined')));
  const work = stubs.on('work');
  const run = await client.start(steering.fallsBack);
  await expect(run.result()).rejects.toThrow('A bug');
  await expect((await run.retry()).result()).rejects.toThrow('A bug');
  expect([once.length, work.length]).toEqual([1, 1]);
});
