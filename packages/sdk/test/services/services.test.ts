import {
  AskTimeoutError,
  createClient,
  DeadlockError,
  InvalidInputError,
  MailboxFullError,
  MessageRejectedError,
  RunCancelledError,
} from '@perdure/sdk';
import { service } from '@perdure/sdk/workflow';
import { describe, expect, test } from 'vitest';
import * as systems from '../fixtures/systems.js';
import {
  collect,
  gate,
  ofType,
  rejection,
  shownText,
  testApp,
  uniqueId,
  untilStatus,
  watch,
} from '../support/harness.js';
import { address, app, client, options, provider, stubs, temporal } from './app.js';

const counter = (more) => client.connect(systems.counter, { id: uniqueId(), ...more });

describe('a service', () => {
  test('is one instance for each key, made on first use, and shows as idle', async () => {
    const id = uniqueId('a:~1');
    const [one, same, other] = await Promise.all([
      counter({ id, from: 10 }),
      counter({ id, from: 10 }),
      counter(),
    ]);
    await Promise.all([
      one.send.add({ n: 1 }),
      same.send.add({ n: 2 }, { messageId: 'm' }),
      same.send.add({ n: 2 }, { messageId: 'm' }),
    ]);
    await one.signal.news('hi');
    expect([await one.ask.total(), await other.ask.total(), await one.ask.log()]).toEqual([13, 0, ['hi']]);
    expect(await one.getState()).toEqual({ status: 'idle', pending: 0, state: { total: 13, log: ['hi'] } });
    await one.close();
    expect((await one.getState()).status).toBe('closed');
    expect(await one.ask.total()).toBe(10);
  });

  test('has handlers that call models, each of them a run in its stream', async () => {
    provider.script('main', ({ last }) => `re ${last}`);
    const ref = await counter();
    const viewer = watch(ref.stream());
    expect(await ref.ask.think('this')).toBe('re this');
    await ref.close();
    const events = await viewer.done;
    expect(shownText(events)).toBe('re this');
    expect(ofType(events, 'run-start')).toMatchObject([
      { runId: ref.id, name: 'counter' },
      { name: 'think', input: 'this' },
    ]);
    expect((await client.getHandle(ref.id).getState()).costUsd).toBe(0.0002);
  });

  test('fails only the message whose handler fails, and keeps its state as it was', async () => {
    const ref = await counter({ from: 5 });
    await expect((await ref.send.spoil()).result()).rejects.toMatchObject({
      name: 'RangeError',
      message: 'spoiled',
    });
    await expect(ref.ask.take(-1)).rejects.toThrow(MessageRejectedError);
    await expect(ref.ask.totl()).rejects.toThrow(/no onAsk handler "totl". Available: total, log/);
    expect(await ref.ask.total()).toBe(5);
  });

  test('retries a handler by its policy, without repeating its finished steps', async () => {
    const work = stubs.on('work', () => 'worked');
    const once = stubs.on('once', () => (once.length < 3 ? Promise.reject(new Error('flaked')) : 'at last'));
    const ref = await client.connect(systems.narrow, uniqueId());
    expect(await ref.ask.twoSteps()).toEqual(['worked', 'at last']);
    expect([work.length, new Set(once.map(({ idempotencyKey }) => idempotencyKey)).size]).toEqual([1, 1]);
    await ref.close();
    expect(ofType(await collect(ref.stream()), 'custom')).toHaveLength(1);
  });

  test('defers a message until another has changed things', async () => {
    const ref = await counter();
    const taking = ref.ask.take(5);
    await expect.poll(() => ref.getState()).toMatchObject({ status: 'idle', pending: 1 });
    await expect(ref.ask.take(100, { timeout: 300 })).rejects.toThrow(AskTimeoutError);
    await ref.send.add({ n: 3 });
    await ref.send.add({ n: 3 });
    expect([await taking, await ref.ask.total()]).toEqual(['taken', 1]);
  });

  test('with a full inbox refuses, loses nothing that it accepted, and then settles into a new execution', async () => {
    const go = gate();
    const calls = stubs.on('work', () => go.opened);
    const ref = await client.connect(systems.narrow, uniqueId());
    await ref.send.work(0);
    await expect.poll(() => calls.length).toBe(1);
    const sent = await Promise.allSettled([1, 2, 3, 4, 5].map((n) => ref.send.work(n)));
    expect(sent.map(({ reason }) => reason instanceof MailboxFullError)).toEqual([
      false,
      false,
      false,
      true,
      true,
    ]);
    go.open();
    await sent[2].value.result();
    await expect
      .poll(async () => (await temporal.workflow.getHandle(ref.id).describe()).historyLength)
      .toBeLessThan(6);
    expect(await ref.ask.done()).toEqual([
      [0, [1, 2, 3]],
      [1, [2, 3]],
      [2, [3]],
      [3, []],
    ]);
  });

  test('that no worker has, or that has no good key, says so', async () => {
    await expect((await client.connect(service({ name: 'absent' }))).ask.any()).rejects.toThrow(
      /no agent or workflow "absent"/,
    );
    await expect(client.connect(systems.counter, {})).rejects.toThrow(InvalidInputError);
    await expect(app.run('counter', {})).rejects.toThrow(/is a service/);
  });
});

describe('from workflow code', () => {
  test('messages keep their order, and a role finds its service', async () => {
    expect(await app.run(systems.usesServices, uniqueId())).toEqual({
      log: ['a', 'b', 'c', 'd'],
      mayor: 'the mayor',
    });
  });

  test('an ask that would wait on itself fails at once', async () => {
    const [a, b] = [uniqueId(), uniqueId()];
    const ref = await counter({ id: a });
    expect(await ref.ask.relay([b])).toBe('end');
    for (const path of [[a], [b, a]]) {
      const error = await rejection(ref.ask.relay(path));
      expect(error).toBeInstanceOf(DeadlockError);
      expect(error.chain).toHaveLength(path.length + 1);
    }
  });

  test('an ask times out, is cancelled with its run, and is tried again with it', async () => {
    const id = uniqueId();
    await expect(app.run(systems.asks, { id, name: 'take', payload: 1, timeout: 300 })).rejects.toThrow(
      AskTimeoutError,
    );
    const waiting = await client.start(systems.asks, { input: { id, name: 'take', payload: 1 } });
    await expect.poll(async () => (await (await counter({ id })).getState()).pending).toBe(2);
    await waiting.cancel();
    await expect(waiting.result()).rejects.toThrow(RunCancelledError);

    stubs.on('work', () => 1);
    const once = stubs.on('once', () => (once.length <= 3 ? Promise.reject(new Error('flaked')) : 2));
    const failing = await client.start(systems.asks, { input: { id, name: 'twoSteps', isNarrow: true } });
    await expect(failing.result()).rejects.toThrow('flaked');
    expect(await (await failing.retry()).result()).toEqual([1, 2]);
  });
});

describe('a message that is tried again repeats no finished step, in children either', () => {
  function failingTwice() {
    const tries = stubs.on('once', () => (tries.length > 2 ? 'done' : Promise.reject(new Error('flaked'))));
    return { tries, finished: stubs.on('work') };
  }

  test("by the service's retry policy", async () => {
    const { tries, finished } = failingTwice();
    expect(await (await client.connect(systems.shipsAgain, uniqueId())).ask.ship()).toBe('left');
    expect([finished.length, new Set(tries.map((call) => call.idempotencyKey)).size]).toEqual([2, 1]);
  });

  test('by retry()', async () => {
    const { tries, finished } = failingTwice();
    const ref = await client.connect(systems.shipsOnce, uniqueId());
    await expect(ref.ask.ship()).rejects.toThrow('flaked');
    const message = client.getHandle(`${ref.id}~t1`);
    await expect((await message.retry()).result()).rejects.toThrow('flaked');
    expect(await (await message.retry()).result()).toBe('left');
    expect([finished.length, new Set(tries.map((call) => call.idempotencyKey)).size]).toEqual([2, 1]);
  });
});

test("a client's sends and signals keep one order", async () => {
  const ref = await counter();
  const numbers = Array.from({ length: 12 }, (_, n) => n);
  await Promise.all(numbers.map((n) => (n % 3 === 2 ? ref.signal.news(n) : ref.send.note(n))));
  expect(await ref.ask.log()).toEqual(numbers);
});

test('closing a service rejects what it deferred, and a signal starts it anew', async () => {
  const ref = await counter({ from: 1 });
  expect((await ref.getState()).state.total).toBe(1);
  const deferred = rejection(ref.ask.take(5));
  await ref.ask.total();
  await ref.close();
  expect(await deferred).toBeInstanceOf(MessageRejectedError);
  await ref.signal.news('again');
  expect(await ref.ask.log()).toEqual(['again']);
});

test('a subscriber hears again after retry(), whichever task queue the publisher names', async () => {
  const topic = uniqueId();
  await using stranger = await createClient({ address, taskQueue: 'nobody' });
  await stranger.publish(topic, 'unheard');
  const tries = stubs.on('once', () => tries.length > 1 || Promise.reject(new Error('flaked')));
  const run = await client.start(systems.subscribesAndFails, { input: topic });
  await expect(run.result()).rejects.toThrow('flaked');
  await stranger.publish(topic, 'missed');
  await expect
    .poll(async () => (await client.getHandle(`channel:${topic}~t2`).getState()).status)
    .toBe('completed');
  await untilStatus(await run.retry(), 'waiting');
  await stranger.publish(topic, 'heard');
  expect(await run.result()).toBe('heard');
});

test('a topic reaches runs and services once and in order, and a dead subscriber holds up nobody', async () => {
  const ref = await counter();
  await (await ref.send.listen('news')).result();
  const unserved = await testApp(options);
  const subscribe = (taskQueue) => client.start(systems.subscribes, { input: 'news', taskQueue });
  const [alive, ended, stranded] = await Promise.all(
    [app.taskQueue, app.taskQueue, unserved.taskQueue].map(subscribe),
  );
  await Promise.all([alive, ended, stranded].map((run) => untilStatus(run, 'waiting')));
  await Promise.all([temporal.workflow.getHandle(ended.id).terminate(), unserved.close()]);

  await app.run(systems.publishes, { topic: 'news', values: [['one', 'k'], ['again', 'k'], ['two']] });
  await client.publish('news', 'last');
  for await (const { name } of alive.stream()) if (name === 'unsubscribed') break;
  await client.publish('news', 'after');
  await expect.poll(() => ref.ask.log()).toEqual(['one', 'two', 'last', 'after']);
  await alive.signal('end');
  expect(await alive.result()).toEqual(['one', 'two', 'last', 'no more']);

  await testApp({ ...options, taskQueue: unserved.taskQueue });
  await stranded.signal('end');
  expect(await stranded.result()).toEqual(['one', 'two', 'last', 'after']);
});
