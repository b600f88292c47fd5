import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { ConfigurationError, createClient } from '@perdure/sdk';
import { createFrontendHandler, createGateway } from '@perdure/sdk/http';
import { scriptedModel, startDevServer } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { address, collect, rejection, tempDir, testApp, uniqueId } from '../support/harness.js';
import { post, refusalOf, serve } from '../support/http.js';
import { makeCertificates, tlsFront } from '../support/tls-front.js';

const agents = [agent('greeter', { model: scriptedModel('Hello') })];
const greet = async (app) => (await app.run('greeter', { message: 'Hi' })).reply;

function useProxy(variables) {
  onTestFinished(() => vi.unstubAllEnvs());
  const names = ['grpc_proxy', 'https_proxy', 'http_proxy', 'no_grpc_proxy', 'no_proxy', 'NO_PROXY'];
  for (const name of names) vi.stubEnv(name, variables[name]);
}

/** An HTTP proxy that takes every tunnel to the dev server. */
async function startProxy() {
  const tunnels = [];
  const server = createServer().on('connect', (request, socket) => {
    tunnels.push([request.url, request.headers['proxy-authorization']]);
    const upstream = connect(Number(address.split(':')[1]), '127.0.0.1', () =>
      socket.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    for (const end of [socket, upstream]) end.on('error', () => {});
    socket.pipe(upstream).pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { tunnels, host: `127.0.0.1:${server.address().port}` };
}

test('NO_PROXY is honoured in capitals', async () => {
  const { host, tunnels } = await startProxy();
  useProxy({ https_proxy: `http://${host}`, NO_PROXY: '127.0.0.1' });
  expect(await greet(await testApp({ agents }))).toBe('Hello');
  expect(tunnels).toEqual([]);
});

test('a worker and a client reach a server that only the proxy knows', async () => {
  const { host, tunnels } = await startProxy();
  useProxy({ https_proxy: `http://me:secret@${host}` });
  expect(await greet(await testApp({ agents, address: 'temporal.test:7233' }))).toBe('Hello');
  expect(new Set(tunnels.map(String))).toEqual(new Set([`temporal.test:7233,Basic ${btoa('me:secret')}`]));
});

test('a proxy that cannot be reached is named, without its password', async () => {
  const closed = createServer();
  await once(closed.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${closed.address().port}`;
  closed.close();
  useProxy({ https_proxy: `http://me:secret@${host}` });
  const { message } = await rejection(createClient({ address: 'temporal.test:7233' }));
  expect(message).toContain(`through the proxy at ${host}.`);
  expect(message).not.toContain('secret');
});

test('a worker and a client go on when their API key is rotated', async (context) => {
  const path = makeCertificates(tempDir(), context);
  let [accepted, given] = ['first', 'first'];
  const app = await testApp({
    agents,
    address: await tlsFront(address, path, { apiKey: () => accepted }),
    apiKey: () => given,
    tls: { serverRootCACertificate: readFileSync(path('ca.pem')), serverNameOverride: 'temporal.test' },
  });
  expect(await greet(app)).toBe('Hello');
  accepted = given = 'second';
  // A session's message goes by the client's own connection, and only the worker's can finish it.
  const turn = await app.client().session('greeter', uniqueId()).send('Hi');
  expect((await turn.result()).reply).toBe('Hello');
  expect(await rejection(createClient({ address, apiKey: async () => 'late' }))).toBeInstanceOf(
    ConfigurationError,
  );
});

test('while Temporal is down, HTTP callers are told that it is unavailable', async () => {
  const server = await startDevServer();
  await using client = await createClient({ address: server.address, logger: { warn() {} } });
  const chat = await serve(createFrontendHandler({ client, agent: 'greeter' }), onTestFinished);
  const gateway = await serve(
    createGateway({ client, workflows: ['greeter'], allowUnauthenticated: true }),
    onTestFinished,
  );
  await server.close();
  const refusals = [
    post(`${chat}/api/chat`, { id: 'one', message: 'Hi' }),
    fetch(`${chat}/api/chat/one`),
    fetch(`${gateway}/v0/runs/one`),
    post(`${gateway}/v0/workflows/start`, { workflowType: 'greeter', input: { message: 'Hi' } }),
  ].map(refusalOf);
  expect(await Promise.all(refusals)).toEqual(refusals.map(() => [503, 'UNAVAILABLE']));
});

test('a run is no longer listed as failed once it has been retried', async () => {
  let isBroken = true;
  const model = scriptedModel(() => (isBroken ? Promise.reject(new Error('down')) : 'Mended'));
  const client = (await testApp({ agents: [agent('a', { model, retry: { maxAttempts: 1 } })] })).client();
  const [run, other] = await Promise.all([0, 1].map(() => client.start('a', { input: { message: 'Hi' } })));
  const listed = async (status) => (await collect(client.list({ status }))).map(({ id }) => id).sort();
  await expect.poll(() => listed('failed'), { interval: 200 }).toEqual([run.id, other.id].sort());
  isBroken = false;
  await (await run.retry()).result();
  expect(await listed('failed')).toEqual([other.id]);
  await expect.poll(() => listed('completed'), { interval: 200 }).toEqual([run.id]);
});
