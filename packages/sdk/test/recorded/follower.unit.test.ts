import { expect, onTestFinished, test } from 'vitest';
import { decodeCursor, encodeCursor } from '../../dist/history/follow/cursor.js';
import { Follower } from '../../dist/history/follow/follower.js';
import { GrowingHistory, historyOf, load } from './growing-history.js';
import { byRun, recordingNames } from './recordings.js';
import { Viewer } from './viewer.js';
import { plain } from './views.js';

const INVALID_CURSOR = { name: 'InvalidCursorError' };

function follow(history, { workflowId, executionId }, position, turn) {
  let hasNews;
  const watcher = { notify: () => (hasNews = true), wantsPreviews: true };
  const follower = new Follower(history.tails, watcher, { workflowId, executionId }, position, turn);
  onTestFinished(() => follower.release());
  /** All the events that it can give now. */
  async function drain() {
    const events = [];
    do {
      hasNews = false;
      for (let event; (event = follower.next());) events.push(event);
      await history.settled();
    } while (hasNews);
    return events;
  }
  return { follower, drain };
}

/** A recording as far as its root's first model call, whose answer is "Hello there", with that call's previews. */
async function inMidAnswer() {
  const recording = await load('workflow');
  const [root] = recording.executions;
  const [count] = root.entries.find(({ type }) => type === 'attempt-start').place;
  const history = historyOf(recording, count);
  const writer = history.bus.open({ ...root, attemptId: '1.1' });
  writer.write({ offset: 0, part: 0, type: 'reasoning', delta: 'Thinking' });
  writer.write({ offset: 8, part: 1, type: 'text', delta: 'Hel' });
  const finish = () => root.events.slice(count).forEach((event) => history.append(root, event));
  return { history, root, finish };
}

const deltasOf = (events) => events.flatMap(({ delta }) => delta ?? []);

test.for(recordingNames())(
  'gives the events of "%s" also when its history arrives page by page',
  async (name) => {
    const { runs, writes } = await load(name);
    for (const [runId, { events }] of Object.entries(runs)) {
      for (const pageSize of [1, 7]) {
        const history = new GrowingHistory();
        using viewer = new Viewer(history, runId);
        for (let from = 0; from < writes.length; from += pageSize) {
          for (const pair of writes.slice(from, from + pageSize).flat()) history.append(...pair);
          await viewer.catchUp();
        }
        expect(byRun(plain(viewer.events))).toMatchObject(byRun(events));
      }
    }
  },
);

test.for(['agent-approved', 'agent-rolled-over', 'system'])(
  'goes on from each position that it had while "%s" was running',
  async (name) => {
    const recording = await load(name);
    const [[runId, { events }]] = Object.entries(recording.runs);
    const history = new GrowingHistory();
    using viewer = new Viewer(history, runId);
    for (const write of recording.writes) {
      for (const pair of write) history.append(...pair);
      await viewer.catchUp();
    }
    expect(viewer.events).toHaveLength(events.length);
    for (const [index, { cursor }] of viewer.events.entries()) {
      const { drain } = follow(history, recording.executions[0], decodeCursor(runId, cursor));
      expect(byRun(await drain())).toEqual(byRun(viewer.events.slice(index + 1)));
    }
  },
);

test("holds back a step's end until its child's history has come", async () => {
  const [parent, child] = (await load('attributes-and-plain-child')).executions;
  const history = new GrowingHistory();
  for (const event of parent.events) history.append(parent, event);
  const { follower, drain } = follow(history, parent);
  expect(await drain()).toMatchObject([{ type: 'run-start' }, { type: 'step-start' }]);
  expect(follower.end).toBeUndefined();

  for (const event of child.events) history.append(child, event);
  expect(await drain()).toMatchObject([
    { type: 'run-start', runId: child.workflowId },
    { type: 'run-finish', runId: child.workflowId },
    { type: 'step-finish', runId: parent.workflowId },
    { type: 'run-finish', runId: parent.workflowId },
  ]);
  expect(follower.end).toMatchObject({ status: 'completed' });
});

test('gives previews as they come, and from history only what they lacked', async () => {
  const { history, root, finish } = await inMidAnswer();
  const { drain } = follow(history, root);
  expect(deltasOf(await drain())).toEqual(['Thinking', 'Hel']);
  finish();
  expect(deltasOf(await drain())).toEqual(['lo there']);
});

test('goes on from a position in the middle of a word', async () => {
  const { history, root, finish } = await inMidAnswer();
  const { follower, drain } = follow(history, root);
  await drain();
  finish();
  expect(deltasOf(await follow(history, root, follower.position).drain())).toEqual(['lo there']);
});

test('waits at a position that its history has not reached yet', async () => {
  const recording = await load('workflow');
  const [[runId, { events }]] = Object.entries(recording.runs);
  const position = decodeCursor(runId, events.at(-2).cursor);
  const history = historyOf(recording, 5);
  const { follower, drain } = follow(history, recording.executions[0], position);
  expect(await drain()).toEqual([]);
  expect(follower.position).toEqual(position);
  for (const pair of recording.writes.slice(5).flat()) history.append(...pair);
  expect(await drain()).toMatchObject([{ type: 'run-finish' }]);
});

test('follows one turn through continue-as-new, and gives nothing of the others', async () => {
  const recording = await load('session');
  const runId = Object.keys(recording.runs)[2];
  const { drain } = follow(historyOf(recording), recording.executions[0], undefined, 3);
  expect(byRun(plain(await drain()))).toMatchObject(byRun(recording.runs[runId].events));
});

test.for([
  ['an event that has no entry', 2],
  ['an event after the end', 10_000],
])('refuses a position at %s', async ([, eventId]) => {
  const recording = await load('workflow');
  const [root] = recording.executions;
  const { drain } = follow(historyOf(recording), root, [root.executionId, eventId, 0, {}, {}]);
  await expect(drain()).rejects.toMatchObject(INVALID_CURSOR);
});

test('a cursor holds a position with many children in a header, and is good only for its own run', async () => {
  const [{ executionId }] = (await load('workflow')).executions;
  const children = Object.fromEntries(
    Array.from({ length: 500 }, (_, step) => [step, ['', 5, 0, { 1: [3] }, {}]]),
  );
  const position = [executionId, 9, 1, {}, children];
  const cursor = encodeCursor('run', position);
  expect(cursor).toMatch(/^[\w-]{1,4000}$/);
  expect(decodeCursor('run', cursor)).toEqual(position);
  expect(() => decodeCursor('other', cursor)).toThrow(expect.objectContaining(INVALID_CURSOR));
  expect(() => decodeCursor('run', cursor.slice(0, -9))).toThrow(expect.objectContaining(INVALID_CURSOR));
});

test('follows a failover to another branch of history, and gives again what that branch does again', async () => {
  const recording = await load('workflow');
  const [root] = recording.executions;
  const [[runId, { events }]] = Object.entries(recording.runs);
  const [shared] = root.entries.find(({ type }) => type === 'attempt-start').place;
  const history = new GrowingHistory();
  using viewer = new Viewer(history, runId);
  for (const pair of recording.writes.flat()) {
    if (pair[1] === root.events.at(-1)) break;
    history.append(...pair);
    await viewer.catchUp();
  }
  const seen = viewer.events.length;

  history.failOver(root, shared, root.events.slice(shared));
  await viewer.catchUp();
  const after = plain(viewer.events.slice(seen));
  expect(after).not.toContainEqual(expect.objectContaining({ type: 'run-start', runId }));
  expect(deltasOf(after).join('')).toContain('Hello there');
  expect(after.at(-1)).toEqual({ ...events.at(-1), cursor: expect.any(String) });
});
