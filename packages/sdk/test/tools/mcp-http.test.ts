import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { rejection } from '../support/harness.js';
import { httpShop } from '../support/mcp-servers.js';
import { startAgent } from '../support/parity.js';
import { call, ONCE, scriptCalls, textOf, workflowApp } from './mcp-app.js';

test('a tool whose argument must also be a header is called by a worker that has not listed it', async () => {
  const inputSchema = {
    type: 'object',
    properties: { region: { type: 'string', 'x-mcp-header': 'Region' } },
  };
  const server = createServer(async (request, response) => {
    if (request.method !== 'POST') return void response.writeHead(405).end();
    const { id, method, params } = JSON.parse(Buffer.concat(await request.toArray()).toString());
    const result = {
      'server/discover': { supportedVersions: ['2026-07-28'], capabilities: { tools: {} } },
      'tools/list': { tools: [{ name: 'where', inputSchema }] },
      'tools/call': request.headers['mcp-param-region'] === params?.arguments?.region && {
        content: [{ type: 'text', text: 'found' }],
      },
    }[method];
    const reply = result
      ? { result: { resultType: 'complete', ...result } }
      : { error: { code: -32020, message: 'Header mismatch' } };
    response
      .writeHead(result ? 200 : 400, { 'content-type': 'application/json' })
      .end(JSON.stringify({ jsonrpc: '2.0', id, ...reply }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise((resolve) => server.close(resolve).closeAllConnections()));
  const app = await workflowApp({ atlas: { url: `http://127.0.0.1:${server.address().port}/mcp`, ...ONCE } });
  expect(textOf(await call(app, 'atlas/where', { region: 'eu' }))).toBe('found');
});

test('a listing outlasts a 503', async () => {
  let refusals = 3;
  const shop = await httpShop({
    intercept: ({ method }, response) => method === 'POST' && refusals-- > 0 && response.writeHead(503).end(),
  });
  const app = await workflowApp({ shop: shop.config });
  scriptCalls(['shop__echo', { text: 'Hi' }]);
  expect((await (await startAgent(app, { model: 'main', tools: ['shop/*'] })).result()).reply).toContain(
    'echo Hi',
  );
});

test('a redirect is followed on the same server, and to no other', async () => {
  const redirecting = (location) =>
    httpShop({
      intercept: ({ url }, response) => url === '/mcp' && response.writeHead(307, { location }).end(),
    });
  const elsewhere = await httpShop();
  const [near, far] = [await redirecting('/mcp/'), await redirecting(elsewhere.config.url)];
  const app = await workflowApp({ near: near.config, far: { ...far.config, ...ONCE } });
  expect(textOf(await call(app, 'near/echo', { text: 'Hi' }))).toBe('echo Hi');
  expect((await rejection(call(app, 'far/echo', { text: 'Hi' }))).message).toContain(
    `redirects to ${elsewhere.config.url}`,
  );
  expect(elsewhere.seen('request')).toEqual([]);
});
