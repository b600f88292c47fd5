import { toNodeListener } from '@perdure/sdk/http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, gate, uniqueId, untilAborted } from '../support/harness.js';
import { post, refusalOf, serve, sse, textsOf } from '../support/http.js';
import {
  apis,
  apiWith,
  echoing,
  expectSameAsSnapshot,
  handlerOf,
  inMidAnswer,
  open,
  provider,
  reload,
  slowAnswer,
  snapshotOf,
  states,
  stubs,
} from './app.js';

describe('reloading and stopping', () => {
  test('a reload in turn 2 leaves it running, and streams it into its own message', async () => {
    echoing();
    const first = open();
    await first.sendMessage({ text: 'one' });
    const { finish, requests } = await inMidAnswer(first);
    await first.stop();
    expect(await snapshotOf(first)).toMatchObject({ status: 'running' });
    const page = await reload(first);
    expect(page.texts).toEqual(['one', 're one', 'hi', 'Hello']);
    const resuming = page.resumeStream();
    await expect.poll(() => page.status).toBe('streaming');
    finish();
    await resuming;
    expect(page.texts).toEqual(['one', 're one', 'hi', 'Hello world']);
    expect(requests()).toHaveLength(1);
    await expectSameAsSnapshot(page);
  });

  test('a turn that ends just after the snapshot is still streamed', async () => {
    const { page, finish, sending } = await inMidAnswer();
    const late = await reload(page);
    finish();
    await sending;
    await late.resumeStream();
    expect(late.texts).toEqual(['hi', 'Hello world']);
  });

  test('a chat that has not started is empty, and has no stream to resume or stop', async () => {
    const page = open();
    expect(await snapshotOf(page)).toEqual({ messages: [], status: 'idle', cursor: null });
    expect((await fetch(`${page.api}/${page.id}/stream`)).status).toBe(204);
    expect(await (await post(`${page.api}/${page.id}/stop`)).json()).toEqual({ stopped: false });
  });

  test('a stop after a reload reaches the provider, and keeps the partial text', async () => {
    const { page: first, requests } = await inMidAnswer();
    await first.stop();
    const page = await reload(first);
    const resuming = page.resumeStream();
    expect(await (await post(`${page.api}/${page.id}/stop`)).json()).toEqual({ stopped: true });
    await Promise.all([resuming, requests()[0].closed]);
    expect([page.status, page.texts, page.lastMessage.metadata.status]).toEqual([
      'ready',
      ['hi', 'Hello'],
      'cancelled',
    ]);
    await expectSameAsSnapshot(page);
  });

  test('a stop closes a running call and a waiting one, and the next turn works', async () => {
    const calls = stubs.on('work', (_, { signal }) => untilAborted(signal));
    provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('work').call('refund').finish() : 'Next.',
    );
    const page = open();
    const sending = page.sendMessage({ text: 'go' });
    await expect
      .poll(() => [calls.length, ...states(page)])
      .toEqual([1, 'input-available', 'approval-requested']);
    await post(`${page.api}/${page.id}/stop`);
    await sending;
    expect(states(page)).toEqual(['output-error', 'output-denied']);
    await page.sendMessage({ text: 'more' });
    expect(page.texts.at(-1)).toBe('Next.');
    await expectSameAsSnapshot(page);
  });

  test('a message that waits in line is in the snapshot', async () => {
    const { page, finish, sending } = await inMidAnswer();
    const queued = await post(page.api, { id: page.id, message: 'next' });
    expect(textsOf((await snapshotOf(page)).messages)).toEqual(['hi', 'Hello', 'next']);
    finish();
    await Promise.all([sending, queued.text()]);
    expect(textsOf((await snapshotOf(page)).messages)).toEqual(['hi', 'Hello world', 'next', 'Hello world']);
  });

  test('from every cursor of a live stream, the rest of it follows exactly', async () => {
    stubs.on('work');
    const shown = [gate(), gate()];
    provider.script('main', async ({ step }, reply) => {
      reply.text('One ');
      await shown[step].opened;
      if (step === 0) reply.text('two. ').call('work', { n: 1 }).finish();
      else reply.text('more.').finish();
    });
    const id = uniqueId();
    const live = [];
    for await (const message of sse(await post(apis.chat, { id, message: 'go' }))) {
      if (message.data) live.push(message);
      if (message.data?.delta === 'One ')
        shown[live.filter(({ data }) => data.type === 'start-step').length - 1].open();
    }
    const text = (messages) => messages.map(({ data }) => data?.delta ?? '').join('');
    const marks = (messages) =>
      messages.flatMap(({ data }) =>
        data && !/^(start|finish)$|delta|metadata/.test(data.type) ? data.type : [],
      );
    expect(text(live)).toBe('One two. One more.');
    for (const [index, { id: cursor }] of live.entries()) {
      if (!cursor) continue;
      const rest = await collect(
        sse(await fetch(`${apis.chat}/${id}/stream`, { headers: { 'last-event-id': cursor } })),
      );
      expect([text(rest), marks(rest)]).toEqual([text(live.slice(index + 1)), marks(live.slice(index + 1))]);
      expect(rest.at(-1).data.type).toBe('finish');
    }
    const elsewhere = fetch(`${apis.chat}/another/stream`, { headers: { 'last-event-id': live[0].id } });
    expect(await refusalOf(elsewhere)).toEqual([400, 'INVALID_CURSOR']);
  });

  test("a server that closes breaks the stream, and another goes on from the snapshot's cursor", async () => {
    const listener = toNodeListener(handlerOf('chat'));
    const api = `${await serve(listener, onTestFinished)}/api/chat`;
    const { page, finish, sending } = await inMidAnswer(open(api));
    const { cursor } = await snapshotOf(page);
    listener.close();
    await sending;
    expect(page.status).toBe('error');
    finish();
    const rest = await collect(
      sse(await fetch(`${apis.chat}/${page.id}/stream`, { headers: { 'last-event-id': cursor } })),
    );
    expect(rest.map(({ data }) => data?.delta ?? '').join('')).toBe(' world');
  });

  test('comments keep a silent stream open', async () => {
    const { finish } = slowAnswer();
    const messages = [];
    for await (const message of sse(await post(await apiWith({ keepAlive: 20 }), { message: 'hi' }))) {
      if (message.comment && messages.some(({ data }) => data?.delta)) finish();
      messages.push(message);
    }
    expect(messages.at(-1).data.type).toBe('finish');
  });
});
