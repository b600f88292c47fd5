import { readFileSync } from 'node:fs';
import { ConnectionError, createClient } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  address,
  collect,
  gate,
  rejection,
  shownText,
  tempDir,
  temporal,
  testApp,
  uniqueId,
  untilAborted,
  untilStatus,
} from '../support/harness.js';
import { writeWorkflows } from '../support/project.js';
import { spawnWorker } from '../support/spawn-worker.js';
import { stubTools } from '../support/stubs.js';
import { makeCertificates, tlsFront } from '../support/tls-front.js';

async function expectToWork(settings) {
  const app = await testApp({ ...settings, agents: [agent('greeter', { model: scriptedModel(['Hello']) })] });
  const run = await app.client().start('greeter', { input: { message: 'Hi' } });
  expect(shownText(await collect(run.stream()))).toBe('Hello');
}

describe('over TLS', () => {
  test('a worker and a client sign in with a certificate that the environment names', async (context) => {
    const path = makeCertificates(tempDir(), context);
    const front = await tlsFront(address, path);
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('TEMPORAL_TLS_SERVER_CA_CERT_PATH', path('ca.pem'));
    vi.stubEnv('TEMPORAL_TLS_SERVER_NAME', 'temporal.test');
    vi.stubEnv('TEMPORAL_TLS_CLIENT_CERT_PATH', path('client.pem'));
    vi.stubEnv('TEMPORAL_TLS_CLIENT_KEY_PATH', path('client.key'));
    await expectToWork({ address: front });

    const tls = {
      serverRootCACertificate: readFileSync(path('ca.pem')),
      serverNameOverride: 'temporal.test',
    };
    await expect(createClient({ address: front, tls })).rejects.toThrow(ConnectionError);
  });

  test('they sign in with an API key, and a wrong one is refused and not quoted', async (context) => {
    const path = makeCertificates(tempDir(), context);
    const front = await tlsFront(address, path, { apiKey: 'right-key' });
    const tls = {
      serverRootCACertificate: readFileSync(path('ca.pem')),
      serverNameOverride: 'temporal.test',
    };
    await expectToWork({ address: front, tls, apiKey: 'right-key' });

    const { message } = await rejection(createClient({ address: front, tls, apiKey: 'wrong-key' }));
    expect(message).toMatch(/refused the credentials/);
    expect(message).not.toContain('wrong-key');
  });
});

test('with worker versioning, an open run stays on its version and new runs take the new one', async () => {
  const [taskQueue, deploymentName] = [uniqueId('queue'), uniqueId('app')];
  async function deploy(buildId, steps) {
    const workerDeploymentOptions = {
      version: { deploymentName, buildId },
      useWorkerVersioning: true,
      defaultVersioningBehavior: 'PINNED',
    };
    const code = `workflow('w', async (ctx) => { ${steps} await ctx.waitForSignal('go'); return '${buildId}'; });`;
    const app = await testApp({
      taskQueue,
      workflowsPath: writeWorkflows(code),
      temporal: { workerDeploymentOptions },
    });
    const request = { namespace: 'default', deploymentName, buildId, ignoreMissingTaskQueues: true };
    await vi.waitFor(() => temporal.workflowService.setWorkerDeploymentCurrentVersion(request), 30_000);
    return app.client();
  }
  const open = await (await deploy('v1', '')).start('w');
  await untilStatus(open, 'waiting');
  const client = await deploy('v2', 'await ctx.sleep(1);');

  const finish = (run) => run.signal('go').then(() => run.result());
  // The server takes a moment to route by the new version.
  await expect.poll(async () => finish(await client.start('w'))).toBe('v2');
  expect(await finish(open)).toBe('v1');
});

test('on SIGTERM a step may finish within the grace time, and a longer one is handed over', async () => {
  const stubs = stubTools({ work: {}, flaky: {} });
  const options = {
    models: {},
    taskQueue: uniqueId(),
    workflowsPath: writeWorkflows(
      "workflow('w', (ctx) => Promise.all([ctx.tool('work', {}), ctx.tool('flaky', {})]));",
    ),
  };
  const signalled = gate();
  const short = stubs.on('work', () => signalled.opened.then(() => 'finished'));
  const long = stubs.on('flaky', (_, { signal }) => (long.length > 1 ? 'redone' : untilAborted(signal)));
  const leaving = await spawnWorker(stubs, { ...options, shutdownGraceTime: '2s' });
  const client = await createClient({ address, taskQueue: options.taskQueue });
  onTestFinished(() => client.close());
  const run = await client.start('w');
  await expect.poll(() => short.length + long.length).toBe(2);

  const exited = leaving.stop();
  signalled.open();
  expect(await exited).toEqual([0, null]);
  await testApp({ ...options, tools: stubs.tools });
  expect(await run.result()).toEqual(['finished', 'redone']);
  expect(short).toHaveLength(1);
  expect(long[1].idempotencyKey).toBe(long[0].idempotencyKey);
});
