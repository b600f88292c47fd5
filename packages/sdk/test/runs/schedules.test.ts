import {
  BudgetExceededError,
  InvalidInputError,
  nonRetryable,
  RunCancelledError,
  RunTimeoutError,
  ScheduleError,
  ScheduleNotFoundError,
} from '@perdure/sdk';
import { expect, onTestFinished, test } from 'vitest';
import { doubles, obeys, talker } from '../fixtures/temporal.js';
import { collect, fileApp, fileProvider, fixture, PRICE, rejection, uniqueId } from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({ work: {} });
const app = await fileApp({
  workflowsPath: fixture('temporal.ts'),
  models: { main: { model: provider.model('main'), price: PRICE } },
  tools: stubs.tools,
});
const client = app.client();

async function create(definition, options) {
  const schedule = await client.schedules.create(definition, { id: uniqueId('schedule'), ...options });
  onTestFinished(() => schedule.delete().catch(() => {}));
  return schedule;
}

async function untilRuns(schedule, count) {
  const runs = async () => (await schedule.describe()).recentRuns.toReversed();
  await expect.poll(async () => (await runs()).length, { interval: 200 }).toBeGreaterThanOrEqual(count);
  return (await runs()).map(({ id }) => client.getHandle(id));
}

test('an interval starts ordinary runs, once it is resumed', async () => {
  const calls = stubs.on('work');
  const schedule = await create(doubles, { every: '1s', input: { n: 2 }, userId: 'ada', paused: true });
  expect(await schedule.describe()).toMatchObject({
    everyMs: 1_000,
    paused: true,
    nextTimes: [],
    recentRuns: [],
  });
  await schedule.resume();
  const [first, second] = await untilRuns(schedule, 2);
  await schedule.pause();
  expect((await schedule.describe()).paused).toBe(true);
  expect([await first.result(), await second.result()]).toEqual([{ n: 4 }, { n: 4 }]);
  expect(calls[0]).toMatchObject({ runId: first.id, userId: 'ada' });
  const types = (await collect(first.stream())).map(({ type }) => type);
  expect(types).toEqual(['run-start', 'step-start', 'step-finish', 'run-finish']);
  await expect
    .poll(() => collect(client.list({ name: 'doubles' })))
    .toContainEqual(expect.objectContaining({ id: first.id, status: 'completed' }));
});

test('a cron expression follows its time zone, and is described and listed as it was given', async () => {
  const timing = { cron: '30 9 * * MON', timeZone: 'Asia/Tokyo' };
  const given = {
    ...timing,
    input: [new Date(5)],
    budget: { maxTokens: 9 },
    overlap: 'queue',
    taskQueue: 'other',
  };
  const schedule = await create('obeys', { ...given, timeout: '1m' });
  const described = await client.schedules.get(schedule.id).describe();
  expect(described).toMatchObject({ ...given, id: schedule.id, name: 'obeys', timeoutMs: 60_000 });
  expect(described.nextTimes[0].toUTCString()).toMatch(/^Mon, .* 00:30:00 GMT$/);
  await expect
    .poll(() => collect(client.schedules.list()))
    .toContainEqual(expect.objectContaining({ ...timing, id: schedule.id, name: 'obeys', paused: false }));
});

test('a trigger gives a run of its own, which can be retried and stays listed under the schedule', async () => {
  const schedule = await create(doubles, { cron: '@yearly', input: { n: 1 }, paused: true });
  expect((await schedule.describe()).cron).toBe('@yearly');
  stubs.on('work', () => Promise.reject(nonRetryable('Down')));
  const runs = [await schedule.trigger(), await schedule.trigger()];
  for (const run of runs) expect((await rejection(run.result())).message).toBe('Down');
  stubs.on('work');
  expect(await (await runs[0].retry()).result()).toEqual({ n: 2 });
  await app.run(doubles, { n: 1 });
  const listed = async () =>
    (await collect(client.list({ schedule: schedule.id }))).map(({ id, status }) => [id, status]).toSorted();
  await expect.poll(listed).toEqual([
    [runs[0].id, 'completed'],
    [runs[1].id, 'failed'],
  ]);
});

test('each run has the budget and the timeout', async () => {
  const poor = await create(talker, { cron: '@yearly', input: { message: 'Hi' }, budget: { maxTokens: 0 } });
  expect(await rejection((await poor.trigger()).result())).toBeInstanceOf(BudgetExceededError);
  const hasty = await create(obeys, { cron: '@yearly', timeout: 200 });
  expect(await rejection((await hasty.trigger()).result())).toBeInstanceOf(RunTimeoutError);
});

test('while a run is open, the next is skipped by default, or else queued, allowed or put in its place', async () => {
  const [skip, queue, allow, cancel] = await Promise.all(
    [undefined, 'queue', 'allow', 'cancel'].map((overlap) => create(obeys, { every: '1s', overlap })),
  );
  const [allowed] = await untilRuns(allow, 2);
  await allow.pause();
  expect((await allowed.getState()).status).toMatch(/running|waiting/);
  const [replaced] = await untilRuns(cancel, 2);
  await cancel.pause();
  expect(await rejection(replaced.result())).toBeInstanceOf(RunCancelledError);
  await expect.poll(async () => (await skip.describe()).skippedCount).toBeGreaterThan(1);
  expect((await skip.describe()).recentRuns).toHaveLength(1);

  const [open, ...others] = await untilRuns(queue, 1);
  expect(others).toEqual([]);
  await open.signal('do', { end: true });
  await untilRuns(queue, 2);
  const [second, first] = (await queue.describe()).recentRuns;
  expect(second.scheduledAt - first.scheduledAt).toBe(1_000);
});

test('the same id again replaces the options and keeps a pause, unless it starts another definition', async () => {
  stubs.on('work');
  const { id } = await create(doubles, { cron: '@yearly', input: { n: 1 }, timeout: '1m', paused: true });
  const schedule = await create(doubles, { id, every: '2d', input: { n: 5 } });
  const error = await rejection(create(obeys, { id, every: '1h' }));
  expect(error).toBeInstanceOf(ScheduleError);
  expect(error.message).toContain('already starts "doubles"');
  const replaced = { cron: undefined, everyMs: 172_800_000, timeoutMs: undefined, paused: true };
  expect(await schedule.describe()).toMatchObject(replaced);
  expect(await (await schedule.trigger()).result()).toEqual({ n: 10 });
});

test('a deleted schedule is not found, and its open run goes on', async () => {
  const schedule = await create(obeys, { cron: '@yearly' });
  const run = await schedule.trigger();
  await schedule.delete();
  for (const gone of [schedule, client.schedules.get('never')]) {
    for (const method of ['describe', 'pause', 'resume', 'trigger', 'delete'])
      expect(await rejection(gone[method]()), `${gone.id} ${method}`).toBeInstanceOf(ScheduleNotFoundError);
  }
  await run.signal('do', { note: 1, end: true });
  expect(await run.result()).toEqual([1]);
});

test.each([
  [{}, 'either cron'],
  [{ cron: '@daily', every: '1h' }, 'either cron'],
  [{ every: '1h', timeZone: 'UTC' }, 'either cron'],
  [{ every: 999 }, 'at least 1s'],
  [{ every: 1_500 }, 'whole seconds'],
  [{ cron: '0 9 1 * MON' }, 'not both'],
  [{ cron: 'daily' }, 'five fields'],
  [{ cron: 'CRON_TZ=Asia/Tokyo 0 9 * * *' }, 'five fields'],
  [{ cron: '61 * * * *' }, 'Minute'],
  [{ cron: '@daily', timeZone: 'Mars/Olympus' }, 'IANA'],
  [{ cron: '@daily', overlap: 'never' }, 'one of skip'],
  [{ cron: '@daily', input: { n: 'one' } }, 'workflow "doubles"'],
])('%j creates nothing', async (given, text) => {
  const id = uniqueId();
  const error = await rejection(create(doubles, { id, input: { n: 1 }, ...given }));
  expect(error).toBeInstanceOf(InvalidInputError);
  expect(error.message).toContain(text);
  expect(await rejection(client.schedules.get(id).describe())).toBeInstanceOf(ScheduleNotFoundError);
});
