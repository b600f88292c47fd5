import { createGateway } from '@perdure/sdk/http';
import { expect, test } from 'vitest';
import { fileApp, fileProvider, gate, PRICE } from '../../sdk/test/support/harness.js';
import { serve } from '../../sdk/test/support/http.js';
import { stubTools } from '../../sdk/test/support/stubs.js';
import { useGatewayTokenStream, useRunStream } from '../src/index.js';
import { accessToken } from './support/backend.js';
import { renderHook } from './support/render.js';

const provider = await fileProvider();
const stubs = stubTools({ refund: {} });
const app = await fileApp({
  models: Object.fromEntries(
    ['main', 'aside'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  ),
  tools: stubs.tools,
  workflowsPath: new URL('support/workflows.ts', import.meta.url),
});
const client = app.client();
const baseURL = await serve(createGateway({ client, workflows: ['assistant'], accessToken }));

const ask = () => client.start('assistant', { input: { message: 'Hello' } });
const HOOKS = {
  useRunStream: (runId) => useRunStream(runId, { baseURL, accessToken }),
  useGatewayTokenStream: (workflowId) => useGatewayTokenStream({ workflowId, baseURL, accessToken }),
};

test('useRunStream says "waiting" while a tool waits for an outside system, as getState() does', async () => {
  const { open, opened } = gate();
  provider.script('main', ({ step }, reply) =>
    step === 0 ? reply.call('refund', {}).finish() : opened.then(() => 'Refunded.'),
  );
  const deferred = stubs.on('refund', (_, call) => call.completeLater());
  const run = await ask();
  const { current } = renderHook(() => HOOKS.useRunStream(run.id));

  await expect.poll(current).toMatchObject({ status: 'waiting', pendingApprovals: [] });
  expect(current().steps.at(-1)).toMatchObject({ name: 'refund', status: 'waiting' });
  expect(await run.getState()).toMatchObject({ status: 'waiting' });

  await client.completeTool(deferred[0].token, 'paid');
  await expect.poll(() => current().status).toBe('running');
  expect(current().steps[1]).toMatchObject({ status: 'completed', output: 'paid' });
  open();
  await expect.poll(current).toMatchObject({ status: 'completed', text: 'Refunded.' });
});

test.for(Object.keys(HOOKS))(
  '%s drops the text of a last attempt that failed in mid-answer',
  async (name) => {
    const seen = gate();
    provider.script('main', async ({ number }, reply) => {
      reply.text(`Attempt ${number}`);
      if (number === 2) await seen.opened;
      reply.cut();
    });
    const run = await ask();
    const { current } = renderHook(() => HOOKS[name](run.id));
    await expect.poll(() => current()?.text).toBe('Attempt 2');
    seen.open();

    await expect.poll(() => current().status).toBe('failed');
    expect(current().text).toBe('');
    expect(await run.getState()).toMatchObject({ status: 'failed', partialReply: '' });
  },
);
