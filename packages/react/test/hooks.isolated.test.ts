import { once } from 'node:events';
import { createServer } from 'node:http';
import { pipeStreamToResponse } from '@perdure/sdk/client';
import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gate, untilStatus } from '../../sdk/test/support/harness.js';
import {
  GatewayClient,
  useGatewayStreamState,
  useGatewayTokenStream,
  useRunStream,
  useSendSignal,
  useWorkflowStreamState,
  useWorkflowTokenStream,
} from '../src/index.js';
import { accessToken, seeded, startBackend } from './support/backend.js';
import { startProxy } from './support/proxy.js';
import { renderHook } from './support/render.js';

const { provider, stubs, client, url, ask, holdAnswer } = await startBackend();
const gateway = new GatewayClient({ baseURL: url, accessToken });
const reconnect = { initialDelayMs: 1, maxDelayMs: 20 };

async function watchRun(runId, options = {}, fault = undefined) {
  const proxy = await startProxy(url);
  if (fault) proxy.fault = fault;
  const hook = renderHook((props) =>
    useRunStream(props.runId ?? runId, { baseURL: proxy.url, accessToken, reconnect, ...options, ...props }),
  );
  return { proxy, ...hook };
}

const refundThenAnswer = ({ step }, reply) =>
  step === 0 ? reply.text('One moment.').call('refund', { orderId: 'A-1' }).finish() : 'All set.';

describe('useRunStream', () => {
  test('shows text as it comes, over one connection, with the token in a header only', async () => {
    const { open } = holdAnswer('Half, ', 'and whole.');
    const run = await ask();
    const { proxy, current } = await watchRun(run.id);

    await expect.poll(current).toMatchObject({ text: 'Half, ', status: 'running', connection: 'open' });
    open();
    await expect.poll(current).toMatchObject({ isStreaming: false, error: undefined });
    expect(current()).toMatchObject({ text: 'Half, and whole.', status: 'completed' });
    expect(current().output).toEqual(await run.result());
    expect(proxy.requests).toMatchObject([
      { url: `/v0/runs/${run.id}/events`, headers: { authorization: `Bearer ${accessToken}` } },
    ]);
  });

  test.each([
    ['approve', 'completed', 1],
    ['deny', 'denied', 0],
  ])('shows a pending approval, and what came of "%s"', async (answer, status, runs) => {
    provider.script('main', refundThenAnswer);
    const calls = stubs.on('refund');
    const { workflowId } = await gateway.start('assistant', { input: { message: 'Refund me' } });
    const { current } = await watchRun(workflowId);

    await expect.poll(() => current()?.status).toBe('waiting');
    expect(current().pendingApprovals).toEqual((await gateway.getState(workflowId)).pendingApprovals);
    const [first, { approvalId }] = current().steps;
    await gateway[answer](workflowId, approvalId);

    await expect.poll(() => current().status).toBe('completed');
    expect(current()).toMatchObject({ text: 'One moment.\n\nAll set.', pendingApprovals: [] });
    expect(current().steps[0]).toBe(first);
    expect(current().steps[1]).toMatchObject({ name: 'refund', status, input: { orderId: 'A-1' } });
    expect(calls).toHaveLength(runs);
  });

  test("drops a failed attempt's text, and counts its cost", async () => {
    const seen = gate();
    provider.script('main', async ({ number }, reply) => {
      if (number > 1) return 'The second try.';
      reply.text('A false start');
      await seen.opened;
      reply.cut();
    });
    const run = await ask();
    const { current } = await watchRun(run.id);
    await expect.poll(() => current()?.text).toBe('A false start');
    seen.open();

    await expect.poll(current).toMatchObject({ status: 'completed', text: 'The second try.' });
    const { usage, costUsd } = await run.getState();
    expect(current()).toMatchObject({ usage, costUsd: expect.closeTo(costUsd, 10) });
    expect(usage.estimatedCalls).toBe(1);
  });

  test("has a child agent's text and a delegate's cost, but not the delegate's text", async () => {
    provider.script('aside', () => 'An aside.');
    provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('helper', { message: 'Help' }).finish() : 'The draft.',
    );
    const run = await client.start('reviewed');
    const { current } = await watchRun(run.id);

    await expect.poll(current).toMatchObject({ status: 'waiting', text: 'The draft.', isStreaming: true });
    expect(current().steps.map(({ text }) => text)).toContain('An aside.');
    expect(current().costUsd).toBeCloseTo((await run.getState()).costUsd, 10);
    await gateway.cancel(run.id);
    await expect
      .poll(current)
      .toMatchObject({ status: 'cancelled', connection: 'closed', runError: undefined });
    expect(current().steps.at(-1)).toMatchObject({ kind: 'signal', status: 'cancelled' });
  });

  test('follows an interrupt and a resume', async () => {
    const { open } = holdAnswer('Half, ', 'and whole.');
    const run = await ask();
    const { current } = await watchRun(run.id);
    await expect.poll(() => current()?.text).toBe('Half, ');
    await gateway.interrupt(run.id);
    await expect.poll(() => current().status).toBe('interrupted');
    await gateway.resume(run.id);
    open();
    await expect.poll(current).toMatchObject({ status: 'completed', text: 'Half, and whole.' });
  });

  test('shows why a run failed, and goes on after a retry', async () => {
    stubs.on('refund');
    provider.script('main', (request, reply) =>
      request.number === 2 ? reply.error(401) : refundThenAnswer(request, reply),
    );
    const run = await ask();
    await run.approve((await untilStatus(run, 'waiting')).pendingApprovals[0].approvalId);
    const { current } = await watchRun(run.id);
    await expect.poll(current).toMatchObject({ status: 'failed', connection: 'closed', error: undefined });
    expect(current().runError.name).toBe('ModelCallError');

    await gateway.retry(run.id);
    current().reconnect();
    await expect.poll(current).toMatchObject({ status: 'completed', runError: undefined });
    expect(current().text).toBe('One moment.\n\nAll set.');
    expect(current().usage).toEqual((await run.getState()).usage);
  });

  test('goes on from its cursor after a drop, with the newest token', async () => {
    const { open } = holdAnswer('Half, ', 'and whole.');
    const run = await ask();
    const events = [];
    const onEvent = (event) => events.push(event);
    const { proxy, current, renders, rerender } = await watchRun(run.id, { onEvent });
    await expect.poll(() => current()?.text).toBe('Half, ');
    const { cursor } = events.at(-1);

    let asked = 0;
    const before = renders.length;
    rerender({ accessToken: async () => (asked++, accessToken) });
    await expect.poll(() => renders.length).toBeGreaterThan(before);
    proxy.dropAll();
    open();

    await expect.poll(current).toMatchObject({ status: 'completed', text: 'Half, and whole.' });
    expect(proxy.requests.map(({ headers }) => headers['last-event-id'])).toEqual([undefined, cursor]);
    expect(asked).toBe(1);
  });

  test.each(['reset', 'close', 'stall'])(
    'gets each event once through a proxy that makes connections %s at any byte',
    async (how) => {
      const words = Array.from({ length: 30 }, (_, index) => `wörd🙂${index}\n`);
      const run = await startWordByWord(words);
      const random = seeded(7);
      const events = [];
      const { proxy, current } = await watchRun(
        run.id,
        {
          onEvent: (event) => events.push(event),
          reconnect: { ...reconnect, idleTimeoutMs: 150, maxRetries: 1_000 },
        },
        // The allowance grows, so that the longest event gets through in the end.
        ({ number }) => ({ how, bytes: Math.floor(random() * number * 150) }),
      );

      await expect.poll(current).toMatchObject({ connection: 'closed', error: undefined });
      expect(current().text).toBe(words.join(''));
      expect(events.map(({ type }) => type).filter((type) => type !== 'text-delta')).toEqual([
        'run-start',
        'step-start',
        'step-finish',
        'run-finish',
      ]);
      expect(proxy.requests.length).toBeGreaterThan(2);
    },
  );

  test('gives up on a server that stays down, and goes on when asked to', async () => {
    provider.script('main', () => 'Still here.');
    const run = await ask();
    const options = { reconnect: { ...reconnect, maxRetries: 3 } };
    const { proxy, current, renders } = await watchRun(run.id, options, () => ({ status: 503 }));

    await expect.poll(current).toMatchObject({ connection: 'closed', error: { statusCode: 503 } });
    expect(proxy.requests).toHaveLength(4);
    expect(renders.map(({ connection }) => connection)).toContain('reconnecting');
    proxy.fault = () => {};
    current().reconnect();
    await expect.poll(current).toMatchObject({ text: 'Still here.', status: 'completed', error: undefined });
  });

  test.each([
    ['a wrong token', { accessToken: 'wrong' }, 401],
    ['an unknown run', {}, 404],
  ])('reports %s at once', async (_title, options, statusCode) => {
    const { proxy, current } = await watchRun('no/such run?', options);
    await expect
      .poll(current)
      .toMatchObject({ isStreaming: false, error: { name: 'GatewayError', statusCode } });
    expect(proxy.requests).toMatchObject([{ url: '/v0/runs/no%2Fsuch%20run%3F/events' }]);
  });

  test('frees its connection for another run and on unmount, and leaves the runs running', async () => {
    const { open } = holdAnswer('Half, ', 'and whole.');
    const [first, second] = [await ask(), await ask()];
    const { proxy, current, renders, rerender, unmount } = await watchRun(first.id);
    await expect.poll(() => current()?.text).toBe('Half, ');

    const before = renders.length;
    rerender({ runId: second.id });
    await expect.poll(() => proxy.open().map((each) => each.url)).toEqual([`/v0/runs/${second.id}/events`]);
    expect(renders[before]).toMatchObject({ text: '', steps: [], connection: 'connecting' });
    unmount();
    await expect.poll(proxy.open).toEqual([]);

    open();
    for (const run of [first, second]) expect((await run.result()).reply).toBe('Half, and whole.');
    expect(proxy.requests).toHaveLength(2);
  });

  test('is idle with no run, and renders on a server', () => {
    const Probe = ({ runId }) => useRunStream(runId).connection;
    expect(renderToString(createElement(Probe, { runId: null }))).toBe('idle');
    expect(renderToString(createElement(Probe, { runId: 'run-1' }))).toBe('connecting');
  });
});

function startWordByWord(words) {
  provider.script('main', async (_request, reply) => {
    for (const word of words) await new Promise((resolve) => setImmediate(resolve, reply.text(word)));
    reply.finish();
  });
  return ask();
}

describe('token streams', () => {
  test("useGatewayTokenStream gives the text through a drop, without a delegate's", async () => {
    const { open, opened } = gate();
    provider.script('aside', () => 'An aside.');
    provider.script('main', async ({ step }, reply) => {
      if (step === 0) return reply.call('helper', { message: 'Help' }).finish();
      reply.text('Half, ');
      await opened;
      return 'and whole.';
    });
    const run = await ask();
    const proxy = await startProxy(url);
    const { current } = renderHook(() =>
      useGatewayTokenStream({ workflowId: run.id, baseURL: `${proxy.url}/`, accessToken, reconnect }),
    );
    await expect.poll(() => current()?.text).toBe('Half, ');
    proxy.dropAll();
    open();
    await expect
      .poll(current)
      .toMatchObject({ text: 'Half, and whole.', status: 'completed', isStreaming: false });
  });

  async function ownRoute(handle) {
    const server = createServer(handle);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const getTokenStreamUrl = (id) => `http://127.0.0.1:${server.address().port}/${id}`;
    return (workflowId) => renderHook(() => useWorkflowTokenStream({ workflowId, getTokenStreamUrl }));
  }

  test("useWorkflowTokenStream reads an app's own route, and reports the errors in its stream", async () => {
    provider.script('main', () => 'From your route.');
    const watch = await ownRoute((request, response) =>
      pipeStreamToResponse(client.getHandle(request.url.slice(1)).stream(), response),
    );
    const [known, unknown] = [watch((await ask()).id), watch('nothing')];
    await expect.poll(known.current).toMatchObject({ text: 'From your route.', isStreaming: false });
    await expect.poll(() => unknown.current().error).toMatchObject({ code: 'RunNotFoundError' });
  });

  test('says so when the URL gives a page instead of a stream', async () => {
    const watch = await ownRoute((_request, response) =>
      response.writeHead(200, { 'content-type': 'text/html' }).end('<!doctype html>'),
    );
    const { current } = watch('run-1');
    await expect.poll(() => current()?.error?.message).toMatch(/text\/html\. Check the URL/);
  });
});

describe('polling and signals', () => {
  test('useGatewayStreamState keeps its state through an outage, and useSendSignal ends the wait', async () => {
    provider.script('main', () => 'The draft.');
    const run = await client.start('reviewed');
    const proxy = await startProxy(url);
    const options = { baseURL: proxy.url, accessToken, reconnect };
    const poll = renderHook(() =>
      useGatewayStreamState({ workflowId: run.id, pollIntervalMs: 10, ...options }),
    );
    const signal = renderHook(() => useSendSignal(options));
    await expect.poll(() => poll.current()?.state?.status).toBe('waiting');
    expect(poll.renders[0]).toMatchObject({ loading: true });

    proxy.fault = () => ({ status: 502 });
    await expect
      .poll(poll.current)
      .toMatchObject({ error: { code: 'HTTP_502' }, state: { status: 'waiting' } });
    expect(await signal.current().send(run.id, 'review', 'Lost')).toBe(false);
    await expect.poll(signal.current).toMatchObject({ isSending: false, error: { statusCode: 502 } });

    proxy.fault = () => {};
    expect(await signal.current().send(run.id, 'review', { stars: 5 })).toBe(true);
    expect(await run.result()).toEqual({ review: { stars: 5 } });
    await expect.poll(poll.current).toMatchObject({ error: undefined, state: { status: 'completed' } });
    await expect.poll(signal.current).toMatchObject({ isSending: false, error: undefined });
    expect(proxy.requests.filter((request) => request.url.includes(accessToken))).toEqual([]);
  });

  test('useWorkflowStreamState stops asking when the run ends, and aborts its query on unmount', async () => {
    const { open } = holdAnswer('Half, ', 'and whole.');
    const run = await ask();
    const answers = [];
    const signals = [];
    const useOwn = (pollIntervalMs, queryFn) =>
      useWorkflowStreamState({ workflowId: run.id, pollIntervalMs, queryFn });
    const { current } = renderHook(() =>
      useOwn(1, async (id) => answers[answers.push(await client.getHandle(id).getState()) - 1]),
    );
    const hung = renderHook(() => useOwn(1, (_id, signal) => new Promise(() => signals.push(signal))));

    await expect.poll(() => current()?.state?.partialReply).toBe('Half, ');
    open();
    await expect.poll(() => current().state.status).toBe('completed');
    await (await ask()).result();
    expect(answers.filter(({ status }) => status === 'completed')).toHaveLength(1);
    expect(signals).toMatchObject([{ aborted: false }]);
    hung.unmount();
    expect(signals).toMatchObject([{ aborted: true }]);
  });
});
