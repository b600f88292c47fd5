import { getRequestListener } from '@hono/node-server';
import { createClient } from '@perdure/sdk/client';
import { createFrontendHandler, FrontendHandlerError, toNodeListener } from '@perdure/sdk/http';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { describe, expect, onTestFinished, test } from 'vitest';
import { expire, uniqueId } from '../support/harness.js';
import { post, refusalOf, serve, textsOf } from '../support/http.js';
import {
  apis,
  apiWith,
  app,
  client,
  echoing,
  expectSameAsSnapshot,
  handlerOf,
  inMidAnswer,
  open,
  provider,
  stubs,
} from './app.js';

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
