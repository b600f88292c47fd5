import { once, setMaxListeners } from 'node:events';
import { createServer } from 'node:http';
import {
  createClient,
  InvalidCursorError,
  MemoryStreamBus,
  pipeStreamToResponse,
  RedisStreamBus,
} from '@perdure/sdk';
import { Redis } from 'ioredis';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { HistorySource } from '../../dist/history/source/history-source.js';
import * as steering from '../fixtures/steering.js';
import {
  address,
  collect,
  fileApp,
  fileProvider,
  gate,
  historyOf,
  keptWarnings,
  ofType,
  shownText,
  testApp,
  uniqueId,
  untilStatus,
  watch,
} from '../support/harness.js';
import { startRedis } from '../support/redis.js';
import { spawnWorker } from '../support/spawn-worker.js';
import { steeringOptions } from '../support/steering-app.js';

const provider = await fileProvider();
const { stubs, options } = steeringOptions(provider);
const app = await fileApp(options);
const go = { input: { message: 'go' } };

/** Gives each request's reply to the test, to write at its own pace. */
function puppet() {
  const replies = [];
  provider.script('main', (_, reply) => void replies.push(reply));
  return async (number = 1) => {
    await expect.poll(() => replies.length).toBeGreaterThanOrEqual(number);
    return replies[number - 1];
  };
}

async function connect(settings) {
  const client = await createClient({ address, logger: { warn() {} }, ...settings });
  onTestFinished(() => client.close());
  return client;
}

let remoteQueue;
const buses = {
  async 'Temporal alone, across processes'() {
    if (!remoteQueue) {
      const settings = {
        baseURL: provider.baseURL,
        models: { main: {}, relay: {} },
        workflowsPath: options.workflowsPath,
      };
      await spawnWorker(stubs, { ...settings, taskQueue: (remoteQueue = uniqueId()) }, (stop) =>
        stops.push(stop),
      );
    }
    return connect({ taskQueue: remoteQueue });
  },
  memory: () => app.client(),
  async Redis(context) {
    const { url } = await startRedis(context);
    const { taskQueue } = await testApp({
      ...options,
      streamBus: new RedisStreamBus(url),
      logger: { warn() {} },
    });
    return connect({ taskQueue, streamBus: new RedisStreamBus({ url }) });
  },
};
const stops = [];
afterAll(() => Promise.all(stops.map((stop) => stop())));

describe.each(Object.keys(buses))('on %s', (bus) => {
  test('tokens arrive while they are written, a retry resets them, and latecomers get them joined', async (context) => {
    const client = await buses[bus](context);
    const replyTo = puppet();
    stubs.on('work');
    const run = await client.start(steering.talker, go);
    const early = watch(run.stream());

    const first = await replyTo(1);
    first.text('Doomed').call('work', '{"half": ');
    await expect
      .poll(() =>
        ofType(early.events, 'tool-input-delta')
          .map(({ delta }) => delta)
          .join(''),
      )
      .toBe('{"half": ');
    expect(early.text()).toBe('Doomed');
    first.cut();

    const second = await replyTo(2);
    for (let n = 0; n < 2_000; n++) second.text(`${n} `);
    const written = Array.from({ length: 2_000 }, (_, n) => `${n} `).join('');
    await expect.poll(early.text).toBe(written);
    expect(await run.getState()).toMatchObject({
      status: 'running',
      partialReply: written,
      currentStep: { kind: 'model', name: 'main' },
    });

    const cut = early.events.length - 1;
    const elsewhere = bus === 'Temporal alone, across processes' ? await connect() : client;
    const late = watch(elsewhere.getHandle(run.id).stream());
    const resumed = watch(elsewhere.getHandle(run.id).stream({ after: early.events[cut].cursor }));
    await expect.poll(late.text).toBe(written);
    expect(ofType(late.events, 'text-delta').length).toBeLessThan(4);

    second.text('end').finish();
    const views = [
      await early.done,
      await late.done,
      [...early.events.slice(0, cut + 1), ...(await resumed.done)],
    ];
    expect(views.map(shownText)).toEqual(Array(3).fill(`${written}end`));
    expect(views.map((events) => ofType(events, 'step-reset').length)).toEqual([1, 1, 1]);
  });
});

test('Redis going down fails no run and costs viewers no text, and its keys expire', async (context) => {
  const redis = await startRedis(context);
  const { warnings, logger } = keptWarnings();
  const own = await testApp({
    ...options,
    streamBus: new RedisStreamBus({ url: redis.url, expiry: '1m' }),
    logger,
  });
  const replyTo = puppet();
  const run = await own.client().start(steering.talker, go);
  const viewer = watch(run.stream());
  const reply = await replyTo();
  reply.text('One ');
  await expect.poll(viewer.text).toBe('One ');
  const peek = new Redis(redis.url);
  expect(await peek.pttl((await peek.keys('perdure:*'))[0])).toSatisfy((ms) => ms > 0 && ms <= 60_000);
  peek.disconnect();

  await redis.stop();
  await expect.poll(() => warnings).toEqual([expect.stringContaining('Redis at 127.0.0.1')]);
  reply.text('two ');
  await redis.start();
  await expect.poll(() => (reply.text('.'), viewer.text()), { interval: 200 }).toMatch(/^One two \.+$/);
  await redis.stop();
  reply.text(' three').finish();
  expect(shownText(await viewer.done)).toBe((await run.result()).reply);
});

describe('the events of a tree', () => {
  test('come in order, with no worker alive, and resume from every cursor', async () => {
    provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.text('Hm').call('work', { a: 1 }).finish() : 'done',
    );
    stubs.on('work');
    const gone = await testApp(options);
    const { id } = await gone.client().start(steering.middle, go);
    await gone.client().getHandle(id).result();
    await gone.close();

    const run = (await connect()).getHandle(id);
    const events = await collect(run.stream());
    expect(
      events.map(({ runId, type, kind }) => `${runId === id ? '' : '  '}${type} ${kind ?? ''}`.trimEnd()),
    ).toEqual([
      'run-start',
      'step-start model',
      'tool-input-delta',
      'step-finish model',
      'step-start run',
      '  run-start',
      '  step-start model',
      '  text-delta',
      '  tool-input-delta',
      '  step-finish model',
      '  step-start tool',
      '  step-finish tool',
      '  step-start model',
      '  text-delta',
      '  step-finish model',
      '  run-finish',
      'step-finish run',
      'step-start model',
      'text-delta',
      'step-finish model',
      'run-finish',
    ]);
    expect(events[10]).toMatchObject({
      input: { a: 1 },
      calledBy: { stepId: events[8].stepId, part: events[8].part },
    });
    for (const [index, { cursor }] of events.entries()) {
      expect(cursor).toMatch(/^[\w-]+$/);
      expect(await collect(run.stream({ after: cursor }))).toEqual(events.slice(index + 1));
    }
  });

  test("refuse a cursor that is garbled or another run's", async () => {
    const [one, two] = await Promise.all(
      [1, 2].map(() => app.client().start(steering.sequence, { input: [] })),
    );
    const [{ cursor }] = await collect(one.stream());
    for (const after of ['', 'nonsense', cursor.slice(0, -3)])
      await expect(collect(one.stream({ after }))).rejects.toThrow(InvalidCursorError);
    await expect(collect(two.stream({ after: cursor }))).rejects.toThrow(InvalidCursorError);
  });
});

describe('viewers', () => {
  test('share one poll however many they are, write nothing, and free it when they leave', async () => {
    const run = await app.client().start(steering.stubborn);
    await untilStatus(run, 'waiting');
    const before = await historyOf(run.id);
    const poll = vi.spyOn(HistorySource.prototype, 'poll');
    onTestFinished(() => poll.mockRestore());
    const client = await connect();
    const leave = new AbortController();
    setMaxListeners(100, leave.signal);
    const viewers = Array.from({ length: 100 }, () =>
      watch(client.getHandle(run.id).stream({ signal: leave.signal })),
    );
    const stalled = client.getHandle(run.id).stream()[Symbol.asyncIterator]();
    await stalled.next();
    await expect.poll(() => viewers.map(({ events }) => events.length)).toEqual(Array(100).fill(2));
    const polls = () => poll.mock.calls.filter(([{ workflowId }]) => workflowId === run.id);
    expect(polls().length).toBeLessThanOrEqual(3);
    expect(await historyOf(run.id)).toHaveLength(before.length);

    leave.abort();
    await Promise.all(viewers.map(({ done }) => done));
    expect(polls().at(-1)[2].aborted).toBe(false);
    await stalled.next();
    await Promise.all([stalled.next(), stalled.return()]);
    expect(polls().at(-1)[2].aborted).toBe(true);
    await run.cancel();
  });

  test('that are slow hold back nobody, and miss nothing', async () => {
    const replyTo = puppet();
    const run = await app.client().start(steering.talker, go);
    const slow = run.stream()[Symbol.asyncIterator]();
    await slow.next();
    const fast = watch(run.stream());
    const reply = await replyTo();
    for (const word of ['a', 'b', 'c']) {
      reply.text(word);
      await expect.poll(fast.text).toMatch(word);
    }
    reply.finish();
    await fast.done;
    expect(ofType(await collect({ [Symbol.asyncIterator]: () => slow }), 'text-delta')).toMatchObject([
      { delta: 'abc' },
    ]);
  });

  test('on another bus than the worker get each answer whole', async () => {
    provider.script('main', (_, reply) => reply.text('a').text('b').finish());
    const client = await connect({ taskQueue: app.taskQueue, streamBus: new MemoryStreamBus() });
    expect(shownText(await collect((await client.start(steering.talker, go)).stream()))).toBe('ab');
  });
});

test('pipeStreamToResponse sends ids and keep-alives, keeps text as text, and detaches', async () => {
  const finish = gate();
  stubs.on('work', () => finish.opened);
  const run = await app.client().start(steering.sequence, { input: ['work'] });
  const piped = [];
  const server = createServer(({ headers }, response) => {
    piped.push(
      pipeStreamToResponse(run.stream({ after: headers['last-event-id'] }), response, { keepAlive: 20 }),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const open = (headers) => fetch(`http://127.0.0.1:${server.address().port}`, { headers });

  let text = '';
  for await (const chunk of (await open()).body.pipeThrough(new TextDecoderStream())) {
    if (/step-start[^]*: keep-alive/.test((text += chunk))) break;
  }
  await piped[0];
  finish.open('a\n\ndata: forged');
  const rest = await (await open({ 'last-event-id': [...text.matchAll(/^id: (.*)$/gm)].at(-1)[1] })).text();
  const events = [...rest.matchAll(/^data: (.*)$/gm)].map(([, data]) => JSON.parse(data));
  expect(events).toMatchObject([{ output: 'a\n\ndata: forged' }, { name: 'ended' }, { type: 'run-finish' }]);
  expect(await (await open({ 'last-event-id': 'nonsense' })).text()).toMatch(
    /^event: error\ndata: {"name":"InvalidCursorError"/,
  );
});
