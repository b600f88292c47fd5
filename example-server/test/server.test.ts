import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { scriptedModel } from '@perdure/sdk/testing';
import { expect, onTestFinished, test } from 'vitest';
import { fileApp, fixture, tempDir } from '../../packages/sdk/test/support/harness.js';
import { post, refusalOf } from '../../packages/sdk/test/support/http.js';
import { stubTools } from '../../packages/sdk/test/support/stubs.js';

const model = scriptedModel(() => 'ok');
const app = await fileApp({
  workflowsPath: fixture('http.ts'),
  models: { main: model, other: model },
  tools: stubTools({ work: {}, refund: {} }).tools,
});

/** Runs the server in a folder whose .env has these lines. */
async function startServer(lines = '') {
  const cwd = tempDir();
  writeFileSync(join(cwd, '.env'), `API_PORT=1\n${lines}`);
  const tsx = pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href;
  const env = {
    API_PORT: '0',
    API_HOST: '127.0.0.1',
    API_WORKFLOWS: 'double, waiter',
    TEMPORAL_ADDRESS: app.address,
    TEMPORAL_TASK_QUEUE: app.taskQueue,
  };
  const child = spawn(process.execPath, ['--import', tsx, join(import.meta.dirname, '../main.ts')], {
    cwd,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => child.kill('SIGKILL'));
  const [line] = await once(child.stdout, 'data');
  return { child, url: /http:\S+/.exec(line)[0] };
}

test('it serves the short paths, on loopback names only while it has no token', async () => {
  const { url } = await startServer();
  const { workflowId } = await (
    await post(`${url}/workflows/start`, { workflowType: 'double', input: { n: 4 } })
  ).json();
  expect(await (await fetch(`${url}/runs/${workflowId}/result`)).json()).toEqual({
    status: 'completed',
    result: { n: 8 },
  });
  const [response] = await once(
    get(`${url}/v0/runs`, { headers: { host: 'elsewhere.example' } }),
    'response',
  );
  expect(response.resume().statusCode).toBe(403);
});

test('it takes its token from .env, and on SIGTERM breaks its streams and exits while runs go on', async () => {
  const { url, child } = await startServer('API_ACCESS_TOKEN=letmein');
  const headers = { authorization: 'Bearer letmein' };
  const body = { workflowType: 'waiter' };
  expect(await refusalOf(post(`${url}/workflows/start`, body))).toEqual([401, 'UNAUTHORIZED']);
  const { workflowId } = await (await post(`${url}/workflows/start`, body, headers)).json();
  const stream = await fetch(`${url}/v0/runs/${workflowId}/events`, { headers });
  const exited = once(child, 'exit');
  child.kill('SIGTERM');
  await expect(stream.text()).rejects.toThrow('terminated');
  expect(await exited).toEqual([0, null]);
  const run = app.client().getHandle(workflowId);
  await run.signal('go', 1);
  expect(await run.result()).toBe(1);
});
