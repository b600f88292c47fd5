import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startDevServer } from '@perdure/sdk/testing';
import { describe, expect, test } from 'vitest';
import { callCli } from '../support/cli.js';
import { address, noise, tempDir, temporal, testApp, uniqueId } from '../support/harness.js';
import { freePort } from '../support/ports.js';
import { project } from '../support/project.js';
import { startRedis } from '../support/redis.js';

describe('init', () => {
  test('overwrites nothing, and says how to add the SDK to a package that exists', async () => {
    const cwd = tempDir();
    mkdirSync(join(cwd, 'src'));
    for (const name of ['package.json', 'src/tools.ts']) writeFileSync(join(cwd, name), 'mine');

    const { stdout } = await callCli(['init'], { cwd });

    for (const name of ['package.json', 'src/tools.ts'])
      expect(readFileSync(join(cwd, name), 'utf8')).toBe('mine');
    expect(stdout).toContain('kept    src/tools.ts');
    expect(stdout).toMatch(/npm install .*@perdure\/sdk@file:vendor\//);
    expect(JSON.parse((await callCli(['init', '--json'], { cwd })).stdout).created).toEqual([]);
  });
});

describe('list', () => {
  test('shows the definitions of the workflows file and of the registry, in a CommonJS package', async () => {
    const cwd = project(
      { workflows: 'workflows.ts', runtime: 'runtime.ts' },
      {
        'workflows.ts': `import { agent, service, workflow } from '@perdure/sdk/workflow';
          agent('helper', { model: 'fast', delegates: [{ name: 'ask', description: 'Ask', fn: 'made' }] });
          workflow('job', () => 1);
          service({ name: 'counter', onAsk: { total: () => ({}) } });
          export async function plain() {}`,
        'model.ts': `import { scriptedModel } from '@perdure/sdk/testing';
          export const fast: object = scriptedModel('Hi');`,
        'runtime.ts': `import { AgentRegistry, createRuntime } from '@perdure/sdk';
          import { fast } from './model.js';
          export default createRuntime({ models: { fast }, registry: new AgentRegistry().registerFactory('made', () => {}) });`,
      },
    );

    expect(await callCli(['list'], { cwd })).toEqual({
      code: 0,
      stderr: '',
      stdout: `NAME     KIND               DETAILS
helper   agent              models: fast; delegates: ask
job      workflow
counter  service            ask: total
plain    temporal-workflow
made     agent              made by a factory
`,
    });
  });

  test('points to init outside a project', async () => {
    expect(await callCli(['list'], { cwd: tempDir() })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('make one with "perdure init"'),
    });
  });
});

test("reads large payloads through the store of the project's options file", async () => {
  const cwd = project(
    { address, options: 'options.ts' },
    {
      'options.ts': `import { filePayloadStore } from '@perdure/sdk/client';
        export const options = { payloadStore: filePayloadStore(new URL('blobs', import.meta.url)) };`,
    },
  );
  const text = noise(3_000_000);
  const env = { TEMPORAL_TASK_QUEUE: uniqueId() };
  const { stdout } = await callCli(['run', 'start', 'any', '-i', '-'], { cwd, env, stdin: `"${text}"` });
  const id = stdout.trim();
  await temporal.workflow.getHandle(id).terminate();

  const [first] = (await callCli(['run', 'watch', id, '--json'], { cwd })).stdout.split('\n');

  expect(JSON.parse(first).input === text).toBe(true);
  expect(readdirSync(join(cwd, 'blobs'))).toEqual(['v1']);
});

describe('doctor', () => {
  async function doctor(cwd, env) {
    const { code, stdout } = await callCli(['doctor', '--json'], { cwd, env });
    const lines = JSON.parse(stdout).checks.map(({ name, status, message }) => [
      name,
      `${status}: ${message}`,
    ]);
    return { exitCode: code, ...Object.fromEntries(lines) };
  }

  test('passes with a server, a worker and Redis, and notices when Redis stops', async (context) => {
    const [redis, { taskQueue }] = await Promise.all([startRedis(context), testApp({})]);
    const cwd = project({ address, taskQueue, redisUrl: redis.url });

    await expect
      .poll(() => doctor(cwd))
      .toMatchObject({
        exitCode: 0,
        server: `ok: ${address}`,
        version: expect.stringMatching(/^ok: 1\.\d+/),
        limits: 'ok: A memo holds 40 KiB, a payload 2,048 KiB, and an id 255 bytes.',
        retention: 'ok: A run can be read and retried for 1 day after its end.',
        workers: expect.stringMatching(/^ok: 1 worker/),
        redis: expect.stringMatching(/^ok/),
      });

    await redis.stop();
    const report = await doctor(cwd, { PERDURE_REDIS_URL: redis.url.replace('//', '//:hunter2@') });
    expect(report).toMatchObject({
      exitCode: 1,
      redis: expect.stringMatching(/^failed: .*ECONNREFUSED.*correct PERDURE_REDIS_URL/),
    });
    expect(JSON.stringify(report)).not.toContain('hunter2');
  });

  test('notices a missing key, as the list does', async () => {
    const [taskQueue, key] = [`keyed-${Math.random()}`, Buffer.alloc(32, 1).toString('base64')];
    const cwd = project({ address, taskQueue });
    const env = { PERDURE_ENCRYPTION_KEY: key };
    await callCli(['run', 'start', 'anything', 'Hi'], { cwd, env });
    await expect.poll(async () => (await doctor(cwd)).encryption).toMatch(/^failed: .*has no key/);
    expect((await doctor(cwd, env)).encryption).toMatch(/^ok/);
    expect((await callCli(['run', 'list'], { cwd })).stderr).toMatch(/cannot be read: .*has no key/);
  });

  test('gives a remedy for no worker, code that does not load and a bad bundle', async () => {
    const cwd = project(
      { address, taskQueue: uniqueId(), runtime: 'runtime.ts' },
      { 'runtime.ts': "import 'not-installed';", 'dist/perdure-bundle.js': 'stale' },
    );

    expect(await doctor(cwd)).toMatchObject({
      exitCode: 1,
      workers: expect.stringMatching(/^failed: No worker polls.*perdure dev/),
      code: expect.stringMatching(/^failed: runtime\.ts cannot be loaded.*not-installed.*npm install/),
      bundle: expect.stringMatching(/^failed: .*perdure build/),
    });
  });

  test('names each setting of the server that is too strict for Perdure', async () => {
    await using server = await startDevServer({
      dynamicConfig: {
        'limit.memoSize.error': 16_383,
        'limit.blobSize.error': 1_000_000,
        'frontend.enableUpdateWorkflowExecution': false,
      },
    });

    const { limits } = await doctor(project({ address: server.address }));

    expect(limits.split('\n')).toEqual([
      expect.stringMatching(/^failed: .*16,383 bytes.*limit\.memoSize\.error to 16384/),
      expect.stringMatching(/1,000,000 bytes.*limit\.blobSize\.error to 2097152/),
      expect.stringMatching(/^Updates are off.*frontend\.enableUpdateWorkflowExecution/),
    ]);
  });

  test('tells a missing namespace from a missing server', async () => {
    expect(await doctor(project({ address, namespace: 'absent' }))).toMatchObject({
      server: `ok: ${address}`,
      namespace: expect.stringMatching(/^failed: .*no namespace "absent".*TEMPORAL_NAMESPACE/),
    });
    expect(await doctor(project({ address: `127.0.0.1:${await freePort()}` }))).toMatchObject({
      server: expect.stringMatching(/^failed: Cannot reach Temporal.*perdure dev/),
      workers: expect.stringMatching(/^skipped/),
    });
  });
});
