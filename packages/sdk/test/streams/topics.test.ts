import { WorkflowStreamClient } from '@temporalio/workflow-streams/client';
import { expect, test } from 'vitest';
import { publishes } from '../fixtures/steering.js';
import {
  collect,
  fileApp,
  fileProvider,
  historyOf,
  temporal,
  untilStatus,
  watch,
} from '../support/harness.js';
import { steeringOptions } from '../support/steering-app.js';

const { stubs, options } = steeringOptions(await fileProvider());
const app = await fileApp(options);
const start = () => app.client().start(publishes);
const pairs = (items) => items.map(({ offset, data }) => [offset, data]);

test('topics share one log, and a subscriber gets its own to the very last item', async () => {
  const run = await start();
  const live = watch(run.topic('a').subscribe());
  await run.signal('do', {
    items: [
      ['a', { n: 1 }],
      ['b', 'other'],
      ['a', new Uint8Array([1, 2])],
    ],
  });
  await expect.poll(() => live.events.length).toBe(2);
  await run.signal('do', { items: [['a', new Date(5)]], end: true });
  const all = [
    [0, { n: 1 }],
    [2, new Uint8Array([1, 2])],
    [3, new Date(5)],
  ];
  expect(pairs(await live.done)).toEqual(all);
  expect(pairs(await collect(run.topic('a').subscribe({ fromOffset: 1 })))).toEqual(all.slice(1));
  expect(
    (await historyOf(run.id)).filter((event) => event.workflowExecutionUpdateAcceptedEventAttributes),
  ).toEqual([]);
});

test('a tool and another process publish in order and in batches', async () => {
  const numbers = Array.from({ length: 500 }, (_, n) => n);
  stubs.on('work', (_, { topic }) => numbers.forEach((n) => topic('tool').publish(n)));
  const run = await start();
  const outside = app.client().getHandle(run.id).topic('outside');
  for (const n of numbers) outside.publish(`${n}`.padEnd(10_000));
  await outside.flush();
  await run.signal('do', { tool: 'work', end: true });
  await run.result();
  expect((await collect(run.topic('tool').subscribe())).map(({ data }) => data)).toEqual(numbers);
  expect((await collect(outside.subscribe())).map(({ data }) => Number(data))).toEqual(numbers);
  expect(
    (await historyOf(run.id)).filter((event) => event.workflowExecutionSignaledEventAttributes).length,
  ).toBeLessThan(50);
  outside.publish('too late');
  await expect(outside.flush()).rejects.toThrow(/it is completed/);
});

test('offsets hold through truncation and continue-as-new, as do unread signals', async () => {
  const run = await start();
  const live = watch(run.topic('a').subscribe());
  await run.signal('do', { items: [['a', 0]] });
  await expect.poll(() => live.events.length).toBe(1);
  await Promise.all([1, 2, 3].map((n) => run.topic('a').publish(n)));
  await run.topic('a').flush();
  await run.signal('do', { keep: 2, again: true });
  await run.signal('do', { items: [['a', 4]], keep: 2, again: true });
  await run.signal('do', { items: [['a', 5]], end: true });
  expect(pairs(await live.done)).toEqual([0, 1, 2, 3, 4, 5].map((n) => [n, n]));
  expect(pairs(await collect(run.topic('a').subscribe()))).toEqual([3, 4, 5].map((n) => [n, n]));
  expect((await collect(run.stream())).filter(({ type }) => type.startsWith('run-'))).toHaveLength(2);
});

test("Temporal's TypeScript client subscribes and publishes, through continue-as-new and to the end", async () => {
  const run = await start();
  await untilStatus(run, 'waiting');
  const theirs = WorkflowStreamClient.create(temporal, run.id);
  const subscriber = watch(theirs.topic('a').subscribe());
  theirs.topic('a').publish({ from: 'them' });
  await theirs.flush();
  await expect.poll(() => subscriber.events.length).toBe(1);
  // Their subscriber gives up if a poll arrives just as the execution closes, so the next one must be waiting by then.
  const acceptedPolls = async () =>
    (await temporal.workflow.getHandle(run.id).fetchHistory()).events.filter(
      (event) => event.workflowExecutionUpdateAcceptedEventAttributes,
    );
  await expect.poll(acceptedPolls).toHaveLength(2);
  await run.signal('do', { items: [['a', 'x'.repeat(500_000)]], again: true });
  await run.signal('do', { items: [['a', 'next']] });
  await expect.poll(() => subscriber.events.length).toBe(3);
  await run.signal('do', { items: [['a', 'last']], end: true });
  const seen = pairs(await subscriber.done);
  expect(seen.map(([offset]) => offset)).toEqual([0, 1, 2, 3]);
  expect(pairs(await collect(run.topic('a').subscribe()))).toEqual(seen);
  await theirs[Symbol.asyncDispose]();
});
