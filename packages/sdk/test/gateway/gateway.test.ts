import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { createGateway } from '@perdure/sdk/http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { double } from '../fixtures/http.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  PRICE,
  temporal,
  uniqueId,
  untilStatus,
} from '../support/harness.js';
import { Page, post, refusalOf, serve, sse } from '../support/http.js';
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
const workflows = [double, 'chat', 'boss', 'waiter', 'fragile'];
const headers = { authorization: 'Bearer s3cret' };
const url = await serve(createGateway({ client, workflows, accessToken: 's3cret' }));
const gatewayWith = (options) => serve(createGateway({ client, workflows, ...options }), onTestFinished);

const get = (path, more) => fetch(url + path, { headers: { ...headers, ...more } });
const send = (path, body) => post(url + path, body, headers);
const json = async (responding) => (await responding).json();
const runPath = (id, rest = '') => `/v0/runs/${encodeURIComponent(id)}${rest}`;
const START = '/v0/workflows/start';
const start = async (workflowType, input, workflowId) =>
  (await json(send(START, { workflowType, input, workflowId }))).workflowId;
const resultOf = (id) => json(get(runPath(id, '/result')));
const eventsOf = async (responding) => (await collect(sse(await responding))).filter(({ data }) => data);

describe('runs', () => {
  test('one is started once under its id, whatever that holds, and gives its state and result', async () => {
    const id = `${uniqueId()}/ü ?#%2F'`;
    expect([await start('double', { n: 2 }, id), await start('double', { n: 9 }, id)]).toEqual([id, id]);
    expect(await resultOf(id)).toEqual({ status: 'completed', result: { n: 4 } });
    for (const rest of ['', '/stream-state', '/result?waitMs=0']) {
      expect(await json(get(runPath(id, rest)))).toMatchObject({ status: 'completed' });
    }
    expect(await refusalOf(send(START, { workflowType: 'waiter', workflowId: id }))).toEqual([
      409,
      'RUN_CONFLICT',
    ]);
    expect(await refusalOf(send(runPath(id, '/cancel')))).toEqual([409, 'WRONG_STATUS']);
  });

  test('a result is 202 until a signal ends the run, also through an interrupt', async () => {
    const id = await start('waiter');
    await untilStatus(client.getHandle(id), 'waiting');
    await send(runPath(id, '/interrupt'), { reason: 'lunch' });
    const early = await get(runPath(id, '/result?waitMs=20'));
    expect([early.status, await early.json()]).toEqual([202, { status: 'interrupted' }]);
    await send(runPath(id, '/resume'));
    await send(runPath(id, '/signal'), { name: 'go', payload: { a: 1 } });
    expect(await resultOf(id)).toEqual({ status: 'completed', result: { a: 1 } });
  });

  test('a cancelled run says so', async () => {
    const id = await start('waiter');
    await send(runPath(id, '/cancel'));
    expect(await resultOf(id)).toMatchObject({ status: 'cancelled', error: { name: 'RunCancelledError' } });
  });

  test('a failure shows no stack or secret on any route, and can be retried', async () => {
    stubs.on('work', () =>
      Promise.reject(new Error('Refused sk-0123456789abcdef0123', { cause: new Error('deep') })),
    );
    const id = await start('fragile');
    expect(await resultOf(id)).toMatchObject({ status: 'failed', error: { message: 'Refused [redacted]' } });
    for (const rest of ['', '/result', '/events', '/token-stream']) {
      expect(await (await get(runPath(id, rest))).text()).not.toMatch(/stack|sk-0123|\.[tj]s:\d/);
    }
    stubs.on('work', () => true);
    await send(runPath(id, '/retry'));
    expect(await resultOf(id)).toEqual({ status: 'completed', result: 'worked' });
  });

  test("events resume from any id, and a model's text cannot forge one", async () => {
    const text = 'a\n\nid: 1\nevent: error\ndata: {}\r\r\0';
    provider.script('main', () => text);
    const id = await start('chat', { message: 'hi' });
    await resultOf(id);
    const all = await eventsOf(get(runPath(id, '/events')));
    expect(all.map(({ data }) => data.type)).toEqual([
      'run-start',
      'step-start',
      'text-delta',
      'step-finish',
      'run-finish',
    ]);
    for (const [index, event] of all.entries()) {
      expect(await eventsOf(get(runPath(id, '/events'), { 'last-event-id': event.id }))).toEqual(
        all.slice(index + 1),
      );
    }
    expect(await eventsOf(get(runPath(id, `/token-stream?after=${all[0].id}`)))).toMatchObject([
      { data: { delta: text } },
      { data: { type: 'run-finish' } },
    ]);
    expect(await refusalOf(get(runPath(id, '/events?after=nonsense')))).toEqual([400, 'INVALID_CURSOR']);
  });

  test("a delegate's approval is answered through the root, and the first answer stands", async () => {
    const calls = stubs.on('refund');
    provider.script('other', ({ step }, reply) =>
      step === 0 ? reply.call('down', { message: 'do' }).finish() : 'ok',
    );
    provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('refund', { n: 1 }).finish() : 'ok',
    );
    const id = await start('boss', { message: 'go' });
    const [{ approvalId, runId }] = (await untilStatus(client.getHandle(id), 'waiting')).pendingApprovals;
    expect(await json(get(runPath(runId)))).toMatchObject({ status: 'waiting' });
    const answer = (run, approval, body) => send(runPath(run, `/approvals/${approval}`), body);
    expect(await refusalOf(answer(id, 'nope', { approved: true }))).toEqual([404, 'APPROVAL_NOT_FOUND']);
    expect(await refusalOf(answer(await start('waiter'), approvalId, { approved: true }))).toEqual([
      404,
      'APPROVAL_NOT_FOUND',
    ]);
    expect(await json(answer(id, approvalId, { approved: true, input: { n: 2 } }))).toEqual({
      approved: true,
    });
    expect(await json(answer(id, approvalId, { approved: false }))).toEqual({ approved: true });
    await resultOf(id);
    expect(calls).toMatchObject([{ input: { n: 1 } }]);
  });

  test('the list is paged, and has only listed definitions whatever its filter says', async () => {
    const hidden = await client.start('secret');
    const ids = await Promise.all([1, 2, 3].map((n) => start('double', { n })));
    await Promise.all(ids.map(resultOf));
    async function listed(query, token = '') {
      const { runs, nextPageToken } = await json(
        get(`/v0/runs?limit=2&${query}${token && `&pageToken=${token}`}`),
      );
      expect(runs.length).toBeLessThanOrEqual(2);
      return [...runs.map(({ id }) => id), ...(nextPageToken ? await listed(query, nextPageToken) : [])];
    }
    await expect
      .poll(() => listed('workflowType=double&status=completed'))
      .toEqual(expect.arrayContaining(ids));
    await expect.poll(() => collect(client.list({ name: 'secret' }))).not.toEqual([]);
    expect(await listed('')).not.toContain(hidden.id);
    for (const name of ['secret', "x') OR ('a'='a"])
      expect(await listed(`workflowType=${encodeURIComponent(name)}`)).toEqual([]);
    for (const query of ['limit=0', 'status=x', 'pageToken=abc']) {
      expect(await refusalOf(get(`/v0/runs?${query}`))).toEqual([400, 'VALIDATION_ERROR']);
    }
  });

  test('a listed agent has a chat, whose turns are runs', async () => {
    provider.script('main', ({ last }) => `re ${last}`);
    const page = new Page({ api: `${url}/v0/chat/chat`, headers });
    await page.sendMessage({ text: 'hi' });
    expect(await resultOf(page.lastMessage.id)).toMatchObject({ result: { reply: 're hi' } });
    expect(await refusalOf(get(runPath(`${page.lastMessage.id}0`, '/events')))).toEqual([
      404,
      'RUN_NOT_FOUND',
    ]);
    for (const name of ['rater', 'double']) {
      expect(await refusalOf(send(`/v0/chat/${name}`, { message: 'hi' }))).toEqual([
        404,
        'WORKFLOW_NOT_FOUND',
      ]);
    }
  });
});

describe('access', () => {
  test.each([
    [{}, 'would serve anyone'],
    [{ accessToken: undefined }, 'would serve anyone'],
    [{ accessToken: '' }, 'accessToken'],
    [{ accessToken: 'x', workflows: undefined }, 'needs workflows'],
    [{ accessToken: 'x', corsOrigins: ['example.com'] }, 'an origin such as'],
  ])('it refuses to start with %j', (options, message) => {
    expect(() => createGateway({ client, workflows, ...options })).toThrow(message);
  });

  test('every route in the spec needs the token and passes authorize, but for the spec and liveness', async () => {
    const closed = await gatewayWith({ authorize: () => false });
    const { paths } = await json(fetch(`${url}/v0/openapi.json`));
    const body = JSON.stringify({ workflowType: 'double', name: 'go', approved: true, message: 'hi' });
    const open = [];
    for (const [template, operations] of Object.entries(paths)) {
      const path = template.replace(/\{\w+\}/g, 'x');
      const [method] = Object.keys(operations);
      const statusOf = async (origin, authorization = '') =>
        (
          await fetch(origin + path, {
            method,
            headers: { authorization },
            ...(method === 'post' && { body }),
          })
        ).status;
      const statuses = [await statusOf(url), await statusOf(url, 'Bearer s3cre'), await statusOf(closed)];
      if (String(statuses) !== '401,401,403') open.push([template, ...statuses]);
    }
    expect(open).toEqual([
      ['/v0/openapi.json', 200, 200, 200],
      ['/healthz', 200, 200, 200],
    ]);
    expect(Object.keys(paths)).toHaveLength(19);
    expect(paths[START].post.requestBody.content['application/json'].schema.required).toEqual([
      'workflowType',
    ]);
  });

  test('a run of an unlisted definition looks like none, and is not touched', async () => {
    const hidden = await client.start('secret');
    await untilStatus(hidden, 'waiting');
    const tries = (id) => [
      ...['', '/result', '/events'].map((rest) => get(runPath(id, rest))),
      ...['/cancel', '/interrupt', '/signal'].map((rest) => send(runPath(id, rest), { name: 'go' })),
    ];
    for (const id of [hidden.id, `${hidden.id}~1`, 'nobody', '~1', 'x'.repeat(3_000), 'a\0b']) {
      expect(await Promise.all(tries(id).map(refusalOf))).toEqual(Array(6).fill([404, 'RUN_NOT_FOUND']));
    }
    expect(await refusalOf(send(START, { workflowType: 'secret' }))).toEqual([404, 'WORKFLOW_NOT_FOUND']);
    expect(await (await send(START, { workflowType: 'waiter', workflowId: hidden.id })).text()).not.toContain(
      'secret',
    );
    expect((await hidden.getState()).status).toBe('waiting');
  });

  test("authorize keeps one user from another's runs, turns and list", async () => {
    const calls = stubs.on('work');
    provider.script('main', ({ step }, reply) => (step === 0 ? reply.call('work').finish() : 'ok'));
    const origin = await gatewayWith({
      authorize(request, { action, sessionId, workflowId }) {
        const userId = request.headers.get('x-user');
        return (action === 'list' || (sessionId ?? workflowId)?.startsWith(`${userId}:`)) && { userId };
      },
    });
    const as = (user) => ({ 'x-user': user });
    const workflowId = `ann:${uniqueId()}`;
    const body = { workflowType: 'chat', workflowId, input: { message: 'hi' } };
    const posing = { ...body, input: { message: 'hi', userId: 'bob' } };
    expect(await refusalOf(post(origin + START, posing, as('ann')))).toEqual([403, 'FORBIDDEN']);
    await post(origin + START, body, as('ann'));
    const page = new Page({ api: `${origin}/v0/chat/chat`, id: `ann:${uniqueId()}`, headers: as('ann') });
    await page.sendMessage({ text: 'hi' });
    for (const id of [workflowId, page.lastMessage.id]) {
      const statusAs = async (user) =>
        (await fetch(origin + runPath(id, '/result'), { headers: as(user) })).status;
      expect([await statusAs('ann'), await statusAs('bob')]).toEqual([200, 403]);
    }
    expect(calls.map(({ userId }) => userId)).toEqual(['ann', 'ann']);
    const listOf = async (user) => (await json(fetch(`${origin}/v0/runs`, { headers: as(user) }))).runs;
    await expect.poll(() => listOf('ann')).toHaveLength(2);
    // To a workflow, that is a field like any other.
    const about = { workflowType: 'double', workflowId: `eve:${uniqueId()}`, input: { n: 1, userId: 'bob' } };
    expect(await json(post(origin + START, about, as('eve')))).toEqual({ workflowId: about.workflowId });
    expect(await listOf('bob')).toEqual([]);
  });

  test('a hook that throws, or answers with a Response, lets nobody in and leaks nothing', async () => {
    const throwing = await gatewayWith({ authorize: () => Promise.reject(new Error('database password')) });
    const response = await fetch(`${throwing}/v0/runs`);
    expect([response.status, await response.text()]).toEqual([500, expect.not.stringContaining('password')]);
    const responding = await gatewayWith({ authorize: () => new Response(null, { status: 401 }) });
    expect(await refusalOf(fetch(`${responding}/v0/runs`))).toEqual([403, 'FORBIDDEN']);
  });

  test('only listed origins get CORS headers, also on refusals and streams', async () => {
    const page = 'https://app.example';
    const origin = await gatewayWith({ accessToken: 's3cret', corsOrigins: [page] });
    const allowed = async (target, from, init = {}) =>
      (await fetch(target, { ...init, headers: { origin: from, ...init.headers } })).headers.get(
        'access-control-allow-origin',
      );
    const events = origin + runPath(await start('double', { n: 1 }), '/events');
    expect([
      await allowed(events, page, { method: 'OPTIONS' }),
      await allowed(events, page),
      await allowed(events, page, { headers }),
      await allowed(events, 'https://other.example', { headers }),
      await allowed(`${url}/healthz`, page),
    ]).toEqual([page, page, page, null, null]);
  });
});

describe('bad input', () => {
  test.each([
    ['no workflowType', {}],
    ['input that fails its schema', { workflowType: 'double', input: { n: 'x' } }],
    ["a session's id", { workflowType: 'waiter', workflowId: 'session:chat:ann' }],
    ["a child's id", { workflowType: 'waiter', workflowId: 'a~1' }],
    ['an array', []],
    ['deep nesting', `{"workflowType":"waiter","input":${'['.repeat(100_000)}${']'.repeat(100_000)}}`],
  ])('a start with %s is a 400', async (_, body) => {
    expect(await refusalOf(send(START, body))).toEqual([400, 'VALIDATION_ERROR']);
  });

  test('brackets in text are no nesting', async () => {
    expect(
      (await send(START, { workflowType: 'double', input: { n: 1, note: `\\"${'['.repeat(500)}` } })).status,
    ).toBe(200);
  });

  test("a file URL in an agent's input is refused", async () => {
    const image = `${url}/healthz`;
    const result = {
      type: 'tool-result',
      output: { type: 'content', value: [{ type: 'file', data: { type: 'url', url: image } }] },
    };
    for (const input of [
      { message: [{ type: 'image', image }] },
      { message: 'hi', messages: [{ role: 'tool', content: [result] }] },
    ]) {
      expect(await json(send(START, { workflowType: 'chat', input }))).toMatchObject({
        error: { message: expect.stringContaining('allowFileUrl') },
      });
    }
  });

  test('a large body is a 413, with or without its length', async () => {
    const body = JSON.stringify({ workflowType: 'waiter', input: 'x'.repeat(20_000_000) });
    expect(await refusalOf(send(START, body))).toEqual([413, 'PAYLOAD_TOO_LARGE']);
    const chunked = fetch(url + START, {
      method: 'POST',
      headers,
      body: new Blob([body]).stream(),
      duplex: 'half',
    });
    expect(await refusalOf(chunked)).toEqual([413, 'PAYLOAD_TOO_LARGE']);
  });

  test('internal signals are refused', async () => {
    const id = await start('waiter');
    for (const name of ['perdure.interrupt', '__temporal_workflow_stream_publish']) {
      expect(await refusalOf(send(runPath(id, '/signal'), { name }))).toEqual([400, 'VALIDATION_ERROR']);
    }
    const { events } = await temporal.workflow.getHandle(id).fetchHistory();
    expect(events.filter((event) => event.workflowExecutionSignaledEventAttributes)).toEqual([]);
  });

  test('an unknown route is a JSON 404', async () => {
    expect(await refusalOf(get('/v0/nothing'))).toEqual([404, 'NOT_FOUND']);
  });
});

test('the entry point loads no worker, bundler or native code', async () => {
  const program = `await import('@perdure/sdk/http');
    console.log(Object.keys((await import('node:module')).default._cache).join('\\n'));`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program]);
  expect(stdout).toContain('@temporalio/client');
  expect(stdout).not.toMatch(/@temporalio\/(worker|core-bridge)\/|webpack|\.node$/m);
});
