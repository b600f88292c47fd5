import { getRequestListener } from '@hono/node-server';
import { createClient } from '@perdure/sdk/client';
import { createFrontendHandler, FrontendHandlerError, toNodeListener } from '@perdure/sdk/http';
import { validateUIMessages } from 'ai';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  collect,
  expire,
  fileApp,
  fileProvider,
  fixture,
  gate,
  PRICE,
  uniqueId,
  untilAborted,
} from '../support/harness.js';
import { Page, plain, post, refusalOf, serve, sse, textsOf } from '../support/http.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({ work: { retry: { maxAttempts: 1 } }, refund: { needsApproval: true } });
const app = await fileApp({
  workflowsPath: fixture('http.ts'),
  models: Object.fromEntries(
    ['main', 'other'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  ),
  tools: stubs.tools,
});
const client = app.client();
const handlerOf = (agent, options) => createFrontendHandler({ client, agent, ...options });
const apis = {};
for (const agent of ['chat', 'boss', 'rater']) apis[agent] = `${await serve(handlerOf(agent))}/api/chat`;
const apiWith = async (options) => `${await serve(handlerOf('chat', options), onTestFinished)}/api/chat`;

const open = (api = apis.chat, options) =>
  Object.assign(new Page({ api, id: uniqueId('chat'), ...options }), { api });
const snapshotOf = async ({ api, id }) => (await fetch(`${api}/${encodeURIComponent(id)}`)).json();
const reload = async (page) => open(page.api, { id: page.id, messages: (await snapshotOf(page)).messages });
const echoing = () => provider.script('main', ({ last }) => `re ${last}`);
const untilDone = (page) =>
  expect.poll(() => [page.status, page.lastMessage.metadata?.status]).toEqual(['ready', 'completed']);
const states = (page) => page.parts('tool-').map(({ state }) => state);

async function expectSameAsSnapshot(page) {
  const { messages } = await snapshotOf(page);
  expect(messages).toEqual(plain(page.messages));
  await validateUIMessages({ messages });
}

/** An answer that stays at "Hello" until it is let go. */
function slowAnswer() {
  const { open: finish, opened } = gate();
  const requests = provider.script('main', async (_, reply) => {
    reply.text('Hello');
    await opened;
    reply.text(' world').finish();
  });
  return { finish, requests };
}

/** A page whose answer has come as far as "Hello". */
async function inMidAnswer(page = open()) {
  const slow = slowAnswer();
  const sending = page.sendMessage({ text: 'hi' });
  await expect.poll(() => page.texts.at(-1)).toBe('Hello');
  return { ...slow, page, sending };
}

async function waitingForRefund(api) {
  const calls = stubs.on('refund', () => 'refunded');
  const requests = provider.script('main', ({ step, last }, reply) =>
    step === 0 ? reply.text('Asking. ').call('refund', { order: 1 }).finish() : `Got ${last}`,
  );
  const page = open(api);
  await page.sendMessage({ text: 'refund' });
  return { page, calls, requests, id: page.parts('tool-')[0].approval.id };
}

describe('the stock chat client', () => {
  test('gets text, tool parts and usage, and the same messages from GET', async () => {
    stubs.on('work', ({ n }) =>
      n === 1 ? { bytes: Uint8Array.of(1) } : Promise.reject(new Error('broken')),
    );
    provider.script('main', ({ step }, reply) =>
      step === 0
        ? reply.text('Look. ').call('work', { n: 1 }, 'a').call('work', { n: 2 }, 'b').finish()
        : 'Done.',
    );
    const page = open();
    await page.sendMessage({ text: 'go' });
    expect(page.lastMessage.parts).toMatchObject([
      { type: 'step-start' },
      { type: 'text', text: 'Look. ', state: 'done' },
      { type: 'tool-work', input: { n: 1 }, output: { bytes: 'AQ==' } },
      { type: 'tool-work', input: { n: 2 }, state: 'output-error', errorText: 'broken' },
      { type: 'step-start' },
      { type: 'text', text: 'Done.' },
    ]);
    expect(page.lastMessage.metadata).toMatchObject({
      status: 'completed',
      costUsd: 0.0004,
      usage: { inputTokens: 200 },
    });
    await page.sendMessage({ text: 'again' });
    expect(page.texts).toEqual(['go', 'Look. Done.', 'again', 'Done.']);
    await expectSameAsSnapshot(page);
  });

  test('gets structured output as a data-output part', async () => {
    provider.script('main', () => '{"stars":4}');
    const page = open(apis.rater);
    await page.sendMessage({ text: 'rate' });
    expect(page.parts('data-')).toMatchObject([{ type: 'data-output', data: { stars: 4 } }]);
    await expectSameAsSnapshot(page);
  });

  test('ends with the second attempt alone when the first dies in mid-call', async () => {
    const seen = gate();
    provider.script('main', async ({ number }, reply) => {
      if (number > 1) return 'Second.';
      reply.text('First').call('work', '{"ci');
      await seen.opened;
      reply.cut();
    });
    const page = open();
    const sending = page.sendMessage({ text: 'go' });
    await expect.poll(() => states(page)).toEqual(['input-streaming']);
    seen.open();
    await sending;
    expect(page.lastMessage.parts).toMatchObject([{ type: 'step-start' }, { text: 'Second.' }]);
    await expectSameAsSnapshot(page);
  });

  test("is told of a failure without the provider's key, and sees the answer after a retry", async () => {
    provider.script('main', (_, reply) =>
      reply.error(401, { message: 'Bad key sk-stand-in-0123456789abcdef' }),
    );
    const page = open();
    await page.sendMessage({ text: 'go' });
    expect(page.error.message).toContain('Bad key [redacted]');
    expect(await snapshotOf(page)).toMatchObject({ status: 'failed' });
    await expectSameAsSnapshot(page);

    echoing();
    await (await client.getHandle(page.lastMessage.id).retry()).result();
    const again = await reload(page);
    await again.resumeStream();
    expect([again.error, again.texts, again.lastMessage.metadata.errorText]).toEqual([
      undefined,
      ['go', 're go'],
      undefined,
    ]);
  });

  test('reads only what errorText makes of an error', async () => {
    provider.script('main', (_, reply) => reply.error(400));
    const page = open(await apiWith({ errorText: ({ name }) => `Sorry (${name})` }));
    await page.sendMessage({ text: 'go' });
    expect(page.error.message).toBe('Sorry (ModelCallError)');
  });

  test('edits and regenerates, and the model forgets what was dropped', async () => {
    const requests = provider.script('main', ({ last, number }) => `${last} ${number}`);
    const page = open();
    await page.sendMessage({ text: 'a' });
    await page.sendMessage({ text: 'b' });
    await page.regenerate();
    expect(page.texts).toEqual(['a', 'a 1', 'b', 'b 3']);
    await expectSameAsSnapshot(page);
    await page.sendMessage({ text: 'c', messageId: page.messages[0].id });
    expect(page.texts).toEqual(['c', 'c 4']);
    expect(requests().at(-1).messages).toHaveLength(1);
    await expectSameAsSnapshot(page);
  });

  test('regenerates a message that never reached the server', async () => {
    echoing();
    const page = open(apis.chat, {
      messages: [{ id: 'lost', role: 'user', parts: [{ type: 'text', text: 'a' }] }],
    });
    await page.regenerate();
    expect(page.texts).toEqual(['a', 're a']);
    await expectSameAsSnapshot(page);
  });

  test('edits a message that was handed in, and the model forgets what came after it', async () => {
    const requests = echoing();
    const first = open();
    const messages = ['a', 'A', 'b', 'B'].map((content, index) => ({
      role: index % 2 ? 'assistant' : 'user',
      content,
    }));
    await (await client.session('chat', first.id).send({ message: 'c', messages })).result();
    const page = await reload(first);
    await page.sendMessage({ text: 'd', messageId: page.messages[2].id });
    await page.regenerate();
    expect(
      requests()
        .at(-1)
        .messages.map(({ content }) => content),
    ).toEqual(['a', 'A', 'd']);
    await expectSameAsSnapshot(page);
  });

  test('is told to load the chat again when it edits a message that another page has dropped', async () => {
    echoing();
    const page = open();
    for (const text of ['a', 'b']) await page.sendMessage({ text });
    const stale = await reload(page);
    await page.sendMessage({ text: 'c', messageId: page.messages[0].id });
    await stale.sendMessage({ text: 'd', messageId: stale.messages[2].id });
    expect(stale.error.message).toContain('no longer has that message');
    await expectSameAsSnapshot(page);
  });

  test('attaches a file as a data: URL', async () => {
    const requests = provider.script('main', () => 'A dot.');
    const url = 'data:image/png;base64,iVBORw0KGgo=';
    const page = open();
    await page.sendMessage({
      text: 'What?',
      files: [{ type: 'file', mediaType: 'image/png', filename: 'dot.png', url }],
    });
    expect(requests()[0].last[0]).toMatchObject({ image_url: { url } });
    await expectSameAsSnapshot(page);
  });
});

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

describe('approvals', () => {
  test.each([
    ['on the same page', (page) => page],
    ['after a reload', reload],
    [
      'after a reload that resumed',
      (page) => reload(page).then(async (next) => (await next.resumeStream(), next)),
    ],
  ])('an approval %s goes on in the same message', async (_, then) => {
    const { page: first, calls, id } = await waitingForRefund();
    expect([first.status, states(first), calls.length]).toEqual(['ready', ['approval-requested'], 0]);
    await expectSameAsSnapshot(first);
    const page = await then(first);
    await page.addToolApprovalResponse({ id, approved: true });
    await untilDone(page);
    expect(page.texts).toEqual(['refund', 'Asking. Got refunded']);
    expect(calls).toMatchObject([{ input: { order: 1 } }]);
    await expectSameAsSnapshot(page);
  });

  test('the model and the page both learn that a denied call did not run', async () => {
    const { page, calls, id } = await waitingForRefund();
    await page.addToolApprovalResponse({ id, approved: false, reason: 'Too much' });
    await untilDone(page);
    expect([states(page), calls, page.texts[1]]).toEqual([['output-denied'], [], 'Asking. Got Too much']);
    await expectSameAsSnapshot(page);
  });

  test('a message instead of an answer denies the call, and is the next turn', async () => {
    const { page, calls } = await waitingForRefund();
    await page.sendMessage({ text: 'never mind' });
    const { messages } = await snapshotOf(page);
    expect(textsOf(messages)).toEqual(['refund', 'Asking. ', 'never mind', 'Got never mind']);
    expect([messages[1].parts.at(-1).state, calls]).toEqual(['output-denied', []]);
  });

  test("an approval that was never asked for, has other input or is another chat's is refused", async () => {
    const { page, calls, id } = await waitingForRefund();
    const answer = (changes, chatId = page.id) => {
      const part = {
        ...page.parts('tool-')[0],
        state: 'approval-responded',
        approval: { id, approved: true },
        ...changes,
      };
      return post(page.api, {
        id: chatId,
        messages: [{ id: page.lastMessage.id, role: 'assistant', parts: [part] }],
      });
    };
    expect(await refusalOf(answer({ approval: { id: `${id}0`, approved: true } }))).toEqual([
      404,
      'APPROVAL_NOT_FOUND',
    ]);
    expect(await refusalOf(answer({ input: { order: 666 } }))).toEqual([400, 'VALIDATION_ERROR']);
    expect(await refusalOf(answer({}, 'another'))).toEqual([404, 'STREAM_NOT_FOUND']);
    expect([(await snapshotOf(page)).status, calls]).toEqual(['waiting', []]);
    const rest = await collect(sse(await answer({})));
    expect(rest.map(({ data }) => data?.delta ?? '').join('')).toBe('Got refunded');
  });

  test('the stream stays open for a call that runs beside the approvals', async () => {
    const working = gate();
    stubs.on('work', () => working.opened);
    const calls = stubs.on('refund');
    provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('refund', { n: 1 }).call('refund', { n: 2 }).call('work').finish() : 'Done.',
    );
    const page = open();
    const sending = page.sendMessage({ text: 'go' });
    await expect
      .poll(() => states(page))
      .toEqual(['approval-requested', 'approval-requested', 'input-available']);
    working.open('ok');
    await sending;
    expect(states(page).at(-1)).toBe('output-available');
    for (const [index, { approval }] of page.parts('tool-refund').entries()) {
      await page.addToolApprovalResponse({ id: approval.id, approved: index === 1 });
    }
    await untilDone(page);
    expect(calls).toMatchObject([{ input: { n: 2 } }]);
    await expectSameAsSnapshot(page);
  });
});

describe('delegates', () => {
  const delegating = (...names) =>
    provider.script('other', ({ step }, reply) => {
      if (step > 0) return 'Summary.';
      for (const name of names) reply.call(name, { message: 'do' });
      reply.finish();
    });

  test('their text is progress, and never the reply', async () => {
    delegating('down');
    const { finish } = slowAnswer();
    const page = open(apis.boss);
    const sending = page.sendMessage({ text: 'go' });
    await expect
      .poll(() => page.parts('data-delegate')[0]?.data)
      .toMatchObject({ name: 'chat', status: 'running', text: 'Hello' });
    finish();
    await sending;
    expect(page.texts).toEqual(['go', 'Summary.']);
    expect(page.parts('tool-down')[0].output.reply).toBe('Hello world');
    expect(page.parts('data-delegate')).toMatchObject([{ data: { status: 'completed' } }]);
    expect(page.lastMessage.metadata.usage.inputTokens).toBe(300);
    await expectSameAsSnapshot(page);
  });

  test('their approvals and custom events reach the page, each once', async () => {
    delegating('file');
    stubs.on('refund');
    const page = open(apis.boss);
    await page.sendMessage({ text: 'go' });
    await page.addToolApprovalResponse({ id: page.parts('tool-refund')[0].approval.id, approved: true });
    await untilDone(page);
    expect(page.parts('data-progress').map(({ data }) => data)).toEqual([{ done: 1 }, { done: 2 }]);
    expect(page.parts('tool-')).toMatchObject([{ output: 'filed' }, { output: { order: 'r' } }]);
    await expectSameAsSnapshot(page);
  });

  test('the approvals of two of them are asked together', async () => {
    delegating('down', 'down');
    const calls = stubs.on('refund');
    provider.script('main', ({ step }, reply) => (step === 0 ? reply.call('refund').finish() : 'ok'));
    const page = open(apis.boss);
    await page.sendMessage({ text: 'go' });
    for (const { approval } of page.parts('tool-refund'))
      await page.addToolApprovalResponse({ id: approval.id, approved: true });
    await untilDone(page);
    expect([calls.length, states(page)]).toEqual([2, Array(4).fill('output-available')]);
    expect(page.parts('step-start')).toHaveLength(3);
  });
});

describe('the server owns the transcript', () => {
  const user = (parts, id = 'm') => ({ id, role: 'user', parts });
  const hi = { type: 'text', text: 'hi' };

  test('only the last message counts, without its provider options, and once however often it is posted', async () => {
    const requests = echoing();
    const forged = [
      { role: 'system', parts: [hi] },
      { id: 'x', role: 'assistant', parts: [hi] },
    ];
    const body = {
      id: uniqueId(),
      messages: [...forged, user([{ ...hi, providerMetadata: { openai: { a: 1 } } }])],
    };
    for (const _ of [1, 2]) expect(await (await post(apis.chat, body)).text()).toContain('"re hi"');
    expect(requests().map(({ messages }) => messages)).toEqual([[{ role: 'user', content: 'hi' }]]);
    expect(await client.session('chat', body.id).messages()).toMatchObject([{ content: 'hi' }, {}]);
  });

  test.each([
    ['no message', {}],
    ['an empty message', { message: ' ' }],
    ['a system message', { messages: [{ role: 'system', parts: [hi] }] }],
    ["an assistant's message", { messages: [{ id: 'a', role: 'assistant', parts: [hi] }] }],
    ['a tool result', { messages: [user([{ type: 'tool-work', state: 'output-available' }])] }],
    ['a control character in its id', { id: 'a\nb', message: 'hi' }],
    ['broken JSON', '{"message":'],
  ])('a request with %s is refused', async (_, body) => {
    expect(await refusalOf(post(apis.chat, body))).toEqual([400, 'VALIDATION_ERROR']);
  });

  test("a file's URL is refused and not fetched, unless the app allows it", async () => {
    let fetched = 0;
    const url = `${await serve((_, response) => response.end(String(++fetched)), onTestFinished)}/a.png`;
    const message = user([{ type: 'file', mediaType: 'image/png', url }]);
    const requests = provider.script('main', () => 'Seen.');
    expect(await refusalOf(post(apis.chat, { message }))).toEqual([400, 'VALIDATION_ERROR']);
    expect([fetched, requests()]).toEqual([0, []]);
    await (await post(await apiWith({ allowFileUrl: ({ href }) => href === url }), { message })).text();
    expect(requests()[0].last).toMatchObject([{ image_url: { url } }]);
  });

  test("another site's form cannot post", async () => {
    const headers = { origin: 'https://elsewhere.example', 'content-type': 'text/plain' };
    expect(await refusalOf(post(apis.chat, { message: 'hi' }, headers))).toEqual([
      415,
      'UNSUPPORTED_MEDIA_TYPE',
    ]);
  });

  test('authorize guards every route, and names the user for tools', async () => {
    const calls = stubs.on('work');
    provider.script('main', ({ step }, reply) => (step === 0 ? reply.call('work').finish() : 'ok'));
    const api = await apiWith({
      authorize(request, { sessionId }) {
        const userId = request.headers.get('x-user');
        if (!userId) throw new FrontendHandlerError('Sign in.', 'UNAUTHORIZED', 401);
        return sessionId.startsWith(`${userId}/`) && { userId };
      },
    });
    const id = `ann/${uniqueId()}: ü`;
    await open(api, { id, headers: { 'x-user': 'ann' } }).sendMessage({ text: 'hi' });
    expect(calls).toMatchObject([{ userId: 'ann', sessionId: id }]);
    const url = `${api}/${encodeURIComponent(id)}`;
    const headers = { 'x-user': 'bob' };
    const tries = [
      fetch(url, { headers }),
      fetch(`${url}/stream`, { headers }),
      post(`${url}/stop`, {}, headers),
      post(api, { id, message: 'x' }, headers),
    ];
    expect(await Promise.all(tries.map(refusalOf))).toEqual(Array(4).fill([403, 'FORBIDDEN']));
    expect(await refusalOf(fetch(url))).toEqual([401, 'UNAUTHORIZED']);
    expect(textsOf((await (await fetch(url, { headers: { 'x-user': 'ann' } })).json()).messages)).toEqual([
      'hi',
      'ok',
    ]);
  });

  test('messages that were handed in come first in the snapshot', async () => {
    echoing();
    const id = uniqueId();
    const messages = [
      { role: 'system', content: 'Hidden' },
      { role: 'user', content: 'old' },
      { role: 'assistant', content: 'older' },
    ];
    await (await client.session('chat', id).send({ message: 'new', messages })).result();
    expect(textsOf((await handlerOf('chat').getSnapshot(id)).messages)).toEqual([
      'old',
      'older',
      'new',
      're new',
    ]);
  });

  test('a turn with an expired history is read from the transcript, under the same id', async () => {
    provider.script('other', ({ step }, reply) =>
      step === 0 ? reply.call('down', { message: 'do' }).finish() : 'Summary.',
    );
    echoing();
    const page = open(apis.boss);
    await page.sendMessage({ text: 'go' });
    await expire(page.parts('data-delegate')[0].data.runId);
    const fresh = await createClient({ address: app.address, taskQueue: app.taskQueue });
    onTestFinished(() => fresh.close());
    const { messages } = await createFrontendHandler({ client: fresh, agent: 'boss' }).getSnapshot(page.id);
    expect(messages.map(({ id }) => id)).toEqual(page.messages.map(({ id }) => id));
    expect(messages[1].parts).toMatchObject([
      {},
      { type: 'tool-down', output: 're do' },
      {},
      { text: 'Summary.' },
    ]);
  });
});

describe.each(
  Object.entries({
    Hono(handler) {
      const hono = new Hono().all('/api/chat/*', (c) => handler.fetch(c.req.raw));
      return serve(getRequestListener(hono.fetch, { overrideGlobalObjects: false }), onTestFinished);
    },
    Express: (handler) => serve(express().use('/api/chat', toNodeListener(handler)), onTestFinished),
    'Express with a body parser': (handler) =>
      serve(express().use(express.json()).use('/api/chat', toNodeListener(handler)), onTestFinished),
    Fastify(handler) {
      const listener = toNodeListener(handler);
      const server = fastify({ forceCloseConnections: true });
      const onRequest = (request, reply) => listener(request.raw, reply.hijack().raw);
      for (const url of ['/api/chat', '/api/chat/*']) server.all(url, { onRequest }, () => {});
      onTestFinished(() => server.close());
      return server.listen({ host: '127.0.0.1', port: 0 });
    },
  }),
)('on %s', (_, mount) => {
  test('a chat streams, is read and is stopped', async () => {
    const { page, sending } = await inMidAnswer(open(`${await mount(handlerOf('chat'))}/api/chat`));
    expect(await (await post(`${page.api}/${page.id}/stop`)).json()).toEqual({ stopped: true });
    await sending;
    await expectSameAsSnapshot(page);
  });
});
