// A page that was open before an upgrade comes back with a `u1` cursor that the earlier release gave it.
import { readUIMessageStream } from 'ai';
import { describe, expect, test } from 'vitest';
import { decodeChatCursor, TurnView } from '../../dist/http/chat/turn-view.js';
import { collect } from '../support/basics.js';
import { clientOver } from './archive.js';
import { archiveOf, SETTINGS } from './recordings.js';
import { chatOf, plain } from './views.js';

const archive = archiveOf('chat');
const { streams, snapshots, resumed } = archive.chat;
const SESSION = 'session:host:recorded';
const TURN = `${SESSION}~t1`;
const { events } = archive.runs[TURN];
const { parts } = snapshots.at(-1).messages[1];

/** The parts of the message that a page makes of these chunks. */
async function partsOf(chunks) {
  const stream = ReadableStream.from(structuredClone(chunks));
  return plain((await collect(readUIMessageStream({ stream, terminateOnError: true }))).at(-1).parts);
}

describe('the chat handler', () => {
  const chat = chatOf(clientOver(archive, SETTINGS));

  test('gives the snapshot that was recorded', async () => {
    expect(await chat.snapshot()).toMatchObject(snapshots.at(-1));
  });

  test('resumes from every recorded cursor with the recorded chunks and cursors', async () => {
    const cursors = [
      ...streams.flat().flatMap(({ id }) => id ?? []),
      ...snapshots.map(({ cursor }) => cursor),
    ];
    for (const cursor of new Set(cursors))
      expect(await chat.resume(cursor), cursor).toMatchObject(resumed[cursor]);
  });

  test('completes the message of a page that lost its live stream', async () => {
    const live = streams.slice(0, -1).flat();
    for (const [index, { id }] of live.entries()) {
      // The AI SDK copies the message for each chunk, which is too slow to do for every cursor.
      if (!id || index % 7 > 0) continue;
      const chunks = [...live.slice(0, index + 1), ...(await chat.resume(id))].map(({ data }) => data);
      expect(await partsOf(chunks), id).toEqual(parts);
    }
  });
});

describe("a turn's view", () => {
  const viewAfter = (cursor) => new TurnView(TURN, {}, cursor && decodeChatCursor(SESSION, cursor).position);
  const chunksOf = (view, given) => given.flatMap((event) => view.take(event));
  const byCharacter = events.flatMap((event) =>
    event.type === 'text-delta' ? [...event.delta].map((delta) => ({ ...event, delta })) : event,
  );

  test('makes the recorded message of the events, however their text is cut', async () => {
    expect(await partsOf(chunksOf(viewAfter(), events))).toEqual(parts);
    expect(await partsOf(chunksOf(viewAfter(), byCharacter))).toEqual(parts);
  });

  test('goes on in the middle of a word that the next reader gets whole', () => {
    const view = viewAfter();
    const start = byCharacter.findIndex(({ type }) => type === 'text-delta');
    chunksOf(view, byCharacter.slice(0, start + 'Let me lo'.length));
    expect(chunksOf(viewAfter(view.cursor), events)[0]).toMatchObject({ type: 'text-delta', delta: 'ok.' });
  });

  test("gives each of a delegate's custom events and approvals once, wherever the viewer left", () => {
    const once = (chunks) => chunks.filter(({ type }) => /^(data-progress|tool-approval)/.test(type));
    const all = once(chunksOf(viewAfter(), events));
    expect(all).toHaveLength(6);
    const view = viewAfter();
    const given = [];
    for (const event of events) {
      given.push(...view.take(event));
      expect(once([...given, ...chunksOf(viewAfter(view.cursor), events)])).toEqual(all);
    }
  });

  test('tells a viewer who has everything only that the turn has ended', () => {
    expect(chunksOf(viewAfter(streams[2].at(-1).id), events)).toMatchObject([{ type: 'finish' }]);
  });

  test('does not count an event that 0.1.0 lacked, so that its cursors keep their meaning', () => {
    const at = events.findIndex(({ type, name }) => type === 'step-start' && name === 'echo');
    const view = viewAfter();
    chunksOf(
      view,
      events.toSpliced(at + 1, 0, { type: 'step-wait', runId: TURN, stepId: events[at].stepId }),
    );
    expect(view.cursor).toBe(streams[2].at(-1).id);
  });

  test("refuses another chat's cursor, a damaged one, and a run's", () => {
    const { cursor } = snapshots[0];
    const refusal = expect.objectContaining({ name: 'InvalidCursorError' });
    expect(() => decodeChatCursor('session:host:other', cursor)).toThrow(refusal);
    expect(() => decodeChatCursor(SESSION, cursor.slice(0, -4))).toThrow(refusal);
    expect(() => decodeChatCursor(SESSION, events[0].cursor)).toThrow(refusal);
  });
});
