import { describe, expect, test } from 'vitest';
import { messagesBefore, readMessages, readTranscript } from '../../dist/history/views/messages.js';
import { userItem } from '../../dist/protocol/api/messages.js';
import { applyChange } from '../../dist/protocol/transcript/transcript-change.js';
import { Transcript } from '../../dist/workflow/steps/transcript.js';
import { historyOf, load } from './growing-history.js';
import { plain } from './views.js';

const rolledOver = await load('agent-rolled-over');
const [{ workflowId }] = rolledOver.executions;
/** A user's message, eight rounds of an answer and its tool's result, and a last answer. */
const items = await readTranscript(historyOf(rolledOver).tails, workflowId);
const answers = rolledOver.executions
  .flatMap(({ entries }) => entries)
  .flatMap(({ type, step, result }) => (type === 'answer' && step.kind === 'model' ? result : []));

/** The recorded conversation, up to the answer of that round. Each answer's attempt is named for its round. */
function answered(rounds, keepsAll) {
  const transcript = new Transcript({}, keepsAll);
  for (let round = 1; round <= rounds; round++) {
    transcript.append(items[2 * round - 2]);
    transcript.appendAnswer(answers[round - 1], `${round}.1`);
  }
  return transcript;
}

describe('the transcript of workflow code', () => {
  test('makes the requests that a session recorded', async () => {
    const [{ entries }] = (await load('session')).executions;
    const transcript = new Transcript({}, true);
    const requests = [];
    for (const { type, message, turn, result, step } of entries) {
      if (type === 'answer') transcript.appendAnswer(result, `${step.number}.1`);
      if (type !== 'turn-start') continue;
      transcript.append({
        ...userItem(message.input.message),
        turn: { number: turn, messageId: message.id },
      });
      requests.push(transcript.context());
    }
    const essence = ({ at, add, base, from, setup }) => ({ at, add, base, from, hasSetup: Boolean(setup) });
    expect(requests).toHaveLength(2);
    expect(requests.map(essence)).toEqual(entries.flatMap(({ request }) => request ?? []).map(essence));
  });

  test('sends only what came after the last answer, and the setup only when it has changed', () => {
    const transcript = answered(3);
    expect(transcript.answeredBy).toBe('3.1');
    transcript.append(items[6], { results: ['7.1.echo'] });
    expect(transcript.answeredBy).toBeUndefined();
    expect(transcript.context()).toEqual({ base: '3.1', at: 6, add: [{ results: ['7.1.echo'] }] });
    transcript.setup = { instructions: 'Be brief' };
    expect(transcript.context().setup).toEqual({ instructions: 'Be brief' });
  });

  test("names the messages in an execution's input if they are long, and repeats them if they are short", async () => {
    expect(new Transcript({ items: [items[0]] }).unsent).toEqual({ at: 0, add: [{ item: items[0] }] });
    const transcript = new Transcript({ first: 4, items: items.slice(4, -1) });
    transcript.append(items.at(-1));
    expect(transcript.unsent).toEqual({ at: 4, add: [{ start: 13 }, { item: items.at(-1) }] });
    const held = { start: async () => items.slice(4, -1) };
    expect(await applyChange(undefined, transcript.unsent, held)).toEqual({
      first: 4,
      items: items.slice(4),
    });
  });

  test.for([
    ['an agent lets go of', false, 3],
    ['a session keeps', true, 0],
  ])('sends a summary in place of the oldest messages, which %s', ([, keepsAll, first]) => {
    const transcript = answered(3, keepsAll);
    transcript.compact(3, 'So far');
    expect(transcript.window).toEqual(items.slice(3, 6));
    expect(transcript.state).toMatchObject({ first, items: items.slice(first, 6) });
    expect(transcript.context()).toEqual({
      base: '3.1',
      at: 6,
      add: [],
      from: 3,
      setup: { summary: 'So far' },
    });
  });

  test('drops the summary when an edit goes back to a message that it stood for', () => {
    const transcript = answered(3, true);
    transcript.compact(3, 'So far');
    transcript.truncate(1);
    expect(transcript.context()).toEqual({ at: 0, add: [{ item: items[0] }], setup: {} });
  });

  test('sends only the differing end of a long conversation that replaces it', () => {
    const transcript = answered(8);
    transcript.replaceWith([...structuredClone(items.slice(0, 15)), userItem('Stop')]);
    expect(transcript.context()).toEqual({ base: '8.1', at: 15, add: [{ item: userItem('Stop') }] });
  });

  test('is not changed by its branch, which goes on from the same answer', () => {
    const transcript = answered(2);
    const branch = transcript.branch();
    branch.append(userItem('Aside'));
    expect(branch.context()).toMatchObject({ base: '2.1', at: 4, add: [{ item: userItem('Aside') }] });
    expect(transcript.state.items).toEqual(items.slice(0, 4));
  });
});

describe('the messages that are read from history', () => {
  test('only grow while an agent compacts and continues as new, and end as recorded', async () => {
    const history = historyOf(rolledOver, 0);
    let before = [];
    for (let from = 0; from < rolledOver.writes.length; from += 5) {
      for (const pair of rolledOver.writes.slice(from, from + 5).flat()) history.append(...pair);
      const now = await readTranscript(history.tails, workflowId);
      expect(now.slice(0, before.length)).toEqual(before);
      before = now;
    }
    expect(plain(await readMessages(history.tails, workflowId))).toEqual(
      rolledOver.runs[workflowId].messages,
    );
  });

  test('give every call a result while an approval is open, so that a provider would take them', async () => {
    const recording = await load('agent-approved');
    const [root] = recording.executions;
    const [count] = root.entries.find(({ type }) => type === 'approval-request').place;
    const [, asked, results] = await readMessages(historyOf(recording, count).tails, root.workflowId);
    const idsOf = ({ content }) => content.flatMap(({ toolCallId }) => toolCallId ?? []);
    expect(idsOf(asked)).toHaveLength(5);
    expect(idsOf(results)).toEqual(idsOf(asked));
  });

  test("before a session's turn are those of the earlier turns, also of earlier executions", async () => {
    const { executions, runs } = await load('session');
    const [{ messages }] = Object.values(runs);
    expect(await messagesBefore(executions[0], 1)).toEqual([]);
    expect(plain(await messagesBefore(executions[1], 3))).toEqual(messages.slice(0, 4));
  });

  test('are none for a workflow, even one that calls a model', async () => {
    const recording = await load('workflow');
    expect(await readMessages(historyOf(recording).tails, recording.executions[0].workflowId)).toEqual([]);
  });
});
