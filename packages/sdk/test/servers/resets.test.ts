import { randomUUID } from 'node:crypto';
import { scriptedModel } from '@perdure/sdk/testing';
import { expect, test } from 'vitest';
import { inTurn, pages, parent, talker, writes } from '../fixtures/servers.js';
import {
  collect,
  gate,
  ofType,
  PRICE,
  shownText,
  uniqueId,
  untilAborted,
  untilStatus,
  watch,
} from '../support/harness.js';
import { serversApp, stubs, talkerModel } from './app.js';

const writer = scriptedModel(() => (writer.requests.length === 1 ? 'old '.repeat(5_000) : 'The new text'), {
  delay: 20,
});
const models = { talker: { model: talkerModel, price: PRICE }, writer: { model: writer, price: PRICE } };
const { client, temporal } = await serversApp(undefined, { models });
stubs.on('guarded');

async function tasksOf(workflowId, runId) {
  const { events } = await temporal.workflow.getHandle(workflowId, runId).fetchHistory();
  return events.filter((event) => event.workflowTaskCompletedEventAttributes);
}

/** As `temporal workflow reset` does, to the end of one of the execution's workflow tasks. */
async function reset(workflowId, task, runId) {
  const { eventId } = (await tasksOf(workflowId, runId)).at(task);
  await temporal.workflowService.resetWorkflowExecution({
    namespace: 'default',
    workflowExecution: { workflowId, runId },
    workflowTaskFinishEventId: eventId,
    requestId: randomUUID(),
    reason: 'a test',
  });
}

const story = (events) =>
  events
    .filter(({ type }) => /^(step|run)-(start|finish)/.test(type))
    .map(({ type, name, error, status }) => [type, status ?? error?.name ?? name].join(' '));

test('every reader of a run follows its reset', async () => {
  const calls = stubs.on('slow', (_, { signal }) =>
    calls.length === 2 ? untilAborted(signal) : calls.length,
  );
  const run = await client.start(inTurn, { input: ['slow', 'slow'] });
  const [viewer, result] = [watch(run.stream()), run.result()];
  await expect.poll(() => ofType(viewer.events, 'step-start')).toHaveLength(2);
  await expect.poll(() => calls).toHaveLength(2);
  const { cursor } = viewer.events.at(-1);
  await reset(run.id, -1);

  expect(await result).toEqual([1, 3]);
  const step = ['step-start slow', 'step-finish slow'];
  expect(story(await collect(run.stream()))).toEqual([
    'run-start inTurn',
    ...step,
    ...step,
    'run-finish completed',
  ]);
  const rest = ['step-finish RunCancelledError', ...step, 'run-finish completed'];
  expect(story(await viewer.done)).toEqual(['run-start inTurn', ...step, 'step-start slow', ...rest]);
  expect(story(await collect(run.stream({ after: cursor })))).toEqual(rest);
  expect((await run.getState()).status).toBe('completed');
  await expect
    .poll(async () => (await collect(client.list({ name: 'inTurn' }))).map(({ status }) => status))
    .toEqual(['completed']);
  expect(await collect(client.list({ status: 'cancelled' }))).toEqual([]);
});

test('a viewer drops the text of an answer that a reset has made again', async () => {
  const run = await client.start(writes, { input: 1 });
  const viewer = watch(run.stream());
  await expect.poll(viewer.text).toContain('old');
  // A signal makes a workflow task while the attempt is open.
  await run.signal('anything');
  await expect.poll(() => tasksOf(run.id)).toHaveLength(2);
  await reset(run.id, -1);
  expect(shownText(await viewer.done)).toBe('The new text');
});

test('a run that had completed is read as its reset left it, also in a later execution', async () => {
  const calls = stubs.on('slow', () => calls.length);
  const run = await client.start(pages, { input: 0 });
  await run.result();
  await reset(run.id, 0);
  await expect.poll(() => calls).toHaveLength(4);
  await run.result();
  expect(ofType(await collect(run.stream()), 'step-finish').map(({ output }) => output)).toEqual([1, 2, 4]);
});

test("a parent's viewer and result follow the reset of its child", async () => {
  const calls = stubs.on('slow', (_, { signal }) => (calls.length === 1 ? untilAborted(signal) : 'again'));
  const run = await client.start(parent);
  const viewer = watch(run.stream());
  await expect.poll(() => calls).toHaveLength(1);
  await reset(calls[0].runId, 0);

  expect(await run.result()).toBe('again');
  for (const events of [await viewer.done, await collect(run.stream())])
    expect(ofType(events, 'run-finish').map(({ status }) => status)).toEqual(['completed', 'completed']);
});

test('a parent that is reset while its child is open keeps that child', async () => {
  const held = gate();
  const calls = stubs.on('slow', () => held.opened);
  const run = await client.start(parent);
  const viewer = watch(run.stream());
  await expect.poll(() => calls).toHaveLength(1);
  await expect.poll(() => tasksOf(run.id)).toHaveLength(2);
  await reset(run.id, -1);
  held.open('once');

  expect(await run.result()).toBe('once');
  expect(calls).toHaveLength(1);
  for (const events of [await viewer.done, await collect(run.stream())]) {
    expect(story(events)).toEqual([
      'run-start parent',
      'step-start calls',
      'run-start calls',
      'step-start slow',
      'step-finish slow',
      'run-finish completed',
      'step-finish calls',
      'run-finish completed',
    ]);
  }
});

test("a session's turn is found again when a reset has applied its message anew", async () => {
  const held = gate();
  const calls = stubs.on('slow', () => held.opened);
  const session = client.session(talker, uniqueId());
  await (await session.send('say One')).result();
  const tasks = (await tasksOf(session.workflowId)).length;
  const turn = await session.send('call slow x');
  const [viewer, result] = [watch(turn.stream()), turn.result()];
  await expect.poll(() => calls).toHaveLength(1);
  await reset(session.workflowId, tasks - 1);
  await expect.poll(() => calls).toHaveLength(2);
  held.open('done');

  expect((await result).reply).toBe('5 messages');
  expect((await viewer.done).at(-1)).toMatchObject({ type: 'run-finish', status: 'completed' });
  await untilStatus(client.getHandle(turn.id), 'completed');
  expect(await session.messages()).toHaveLength(6);
});
