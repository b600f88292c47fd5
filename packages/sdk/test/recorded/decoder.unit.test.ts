import { defaultPayloadConverter } from '@temporalio/common';
import { expect, test } from 'vitest';
import { Decoder } from '../../dist/history/decode/decoder.js';
import { toEvent } from '../../dist/history/decode/to-event.js';
import { GrowingHistory, load } from './growing-history.js';
import { recordingNames } from './recordings.js';

const rootOf = async (name) => (await load(name)).executions[0];
const typesOf = (entries) => entries.map(({ type }) => type);
const ofStep = ({ entries }, name) => entries.filter(({ step }) => step?.name === name);

const signal = (signalName, value) => ({
  workflowExecutionSignaledEventAttributes: {
    signalName,
    input: { payloads: [defaultPayloadConverter.toPayload(value)] },
  },
});
const CANCEL = { workflowExecutionCancelRequestedEventAttributes: {} };
const TERMINATE = { workflowExecutionTerminatedEventAttributes: { reason: 'Enough' } };

/** The entries of other events than the recorded ones, which follow a recording's first entry of that type. */
async function after(name, type, ...others) {
  const { workflowId, events, entries } = await rootOf(name);
  const [count] = entries.find((entry) => entry.type === type).place;
  const decoder = new Decoder(new GrowingHistory(), workflowId);
  for (const event of events.slice(0, count)) await decoder.read(event);
  const later = [];
  for (const [index, event] of others.entries())
    later.push(
      ...(await decoder.read({ ...event, eventId: count + index + 1, eventTime: events[0].eventTime })),
    );
  return later;
}

test('in every recording, each step starts once and ends once, and has its other entries in between', async () => {
  for (const name of recordingNames()) {
    for (const { entries } of (await load(name)).executions) {
      const ofSteps = entries.filter(({ step }) => step);
      for (const number of new Set(ofSteps.map(({ step }) => step.number))) {
        const types = typesOf(ofSteps.filter(({ step }) => step.number === number));
        expect(types.join(' '), name).toMatch(/^step-start( (?!step-)[\w-]+)* step-end$/);
      }
    }
  }
});

test('in every recording, places rise, so that a cursor names one entry', async () => {
  for (const name of recordingNames()) {
    for (const { entries } of (await load(name)).executions) {
      const ranks = entries.map(({ place: [eventId, index] }) => eventId * 1_000 + index);
      expect(ranks, name).toEqual([...new Set(ranks)].sort((a, b) => a - b));
    }
  }
});

test("a model's failed attempts and its fallback are one step", async () => {
  const entries = (await rootOf('agent-approved')).entries.filter(({ step }) => step?.number === 1);
  expect(entries.flatMap(({ request }) => request?.model ?? [])).toEqual(['broken', 'broken', 'calling']);
  expect(entries.flatMap((entry) => toEvent(entry, 'run', 'lead')?.type ?? [])).toEqual([
    'step-start',
    'attempt-failure',
    'step-reset',
    'attempt-failure',
    'step-reset',
    'step-finish',
  ]);
  expect(entries.at(-1).spend.costUsd).toBeGreaterThan(0);
});

test('a local tool, which has only a marker, reads as a tool with an activity does', async () => {
  const root = await rootOf('agent-approved');
  for (const name of ['quick', 'echo']) {
    expect(ofStep(root, name)).toMatchObject([
      { type: 'step-start', input: { message: 'Hi' } },
      { type: 'attempt-start', attempt: 1 },
      { type: 'step-end', outcome: { output: { output: { message: 'Hi' } } } },
    ]);
  }
});

test('a child that is a plain Temporal workflow gives its bare result, and costs nothing', async () => {
  expect(ofStep(await rootOf('attributes-and-plain-child'), 'plainly').at(-1)).toMatchObject({
    outcome: { output: 'plain' },
    spend: { costUsd: 0 },
  });
});

test('a tool that waits for an outside system has an event only where its result asks for one', async () => {
  const parked = (await rootOf('completed-later')).entries.find(({ type }) => type === 'parked');
  expect(toEvent(parked, 'run', 'calls')).toBeUndefined();
  expect(toEvent({ ...parked, hasEvent: true }, 'run', 'calls')).toEqual({
    type: 'step-wait',
    stepId: 'run~1',
  });
});

test('a turn that was queued before continue-as-new starts after it, with its message', async () => {
  const [first, second] = (await load('session')).executions;
  expect(typesOf(first.entries.filter(({ turn }) => turn === 3))).toEqual(['queued']);
  expect(first.entries.at(-1)).toMatchObject({ type: 'continued', executionId: second.executionId });
  expect(second.entries[1]).toMatchObject({
    type: 'turn-start',
    turn: 3,
    message: { input: { message: 'Three' } },
  });
});

test('the first response to an approval stands, and only a plain true approves', async () => {
  const respond = (approved, number = 4) => signal('perdure.approval', { number, approved });
  expect(
    await after('agent-approved', 'approval-request', respond(true, 99), respond('yes'), respond(true)),
  ).toMatchObject([{ type: 'approval-response', number: 4, approved: false }]);
});

test('after a cancel, a response, an interrupt and a second cancel change nothing', async () => {
  const late = [
    signal('perdure.approval', { number: 4, approved: true }),
    signal('perdure.interrupt', {}),
    CANCEL,
  ];
  expect(typesOf(await after('agent-approved', 'approval-request', CANCEL, ...late))).toEqual([
    'approvals-dropped',
  ]);
});

test("only a change between interrupted and resumed is an entry, and only a user's signal is", async () => {
  const names = ['resume', 'interrupt', 'interrupt', 'resume', 'spare'].map((name) => `perdure.${name}`);
  const signals = [...names, '__other', 'go'].map((name) => signal(name, {}));
  expect(typesOf(await after('workflow', 'begun', ...signals))).toEqual(['interrupt', 'resume', 'signal']);
});

test('a session that is terminated in mid-answer loses the attempt, and ends the step, the turn and itself', async () => {
  expect(await after('session', 'attempt-start', TERMINATE)).toMatchObject([
    { type: 'attempt-failure', failure: { kind: 'lost' } },
    { type: 'step-end', spend: { usage: { estimatedCalls: 1 } } },
    { type: 'run-end', turn: 1, status: 'cancelled', error: { message: expect.stringContaining('Enough') } },
    { type: 'run-end', turn: undefined, status: 'cancelled' },
  ]);
});

test('a record of a newer format is refused', async () => {
  const fields = { perdure: defaultPayloadConverter.toPayload({ perdure: 2, type: 'custom' }) };
  const fact = { workflowPropertiesModifiedEventAttributes: { upsertedMemo: { fields } } };
  await expect(after('workflow', 'begun', fact)).rejects.toMatchObject({ name: 'UnsupportedFormatError' });
});
