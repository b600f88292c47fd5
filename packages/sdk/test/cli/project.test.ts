import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadConfig } from '../../dist/cli/project/config.js';
import { callCli } from '../support/cli.js';
import { address, noise, tempDir, temporal, testApp, uniqueId } from '../support/harness.js';
import { freePort } from '../support/ports.js';
import { writeProject } from '../support/project.js';
import { startRedis } from '../support/redis.js';

const project = (config, files = {}) =>
  dirname(
    writeProject({
      'perdure.config.json': typeof config === 'string' ? config : JSON.stringify(config),
      ...files,
    }),
  );

describe('the config', () => {
  test('is found from below, and gives way to .env, which gives way to the environment', () => {
    const config = {
      address: 'file:1',
      namespace: 'file',
      taskQueue: 'file',
      payloadDir: 'blobs',
      workflows: 'w.ts',
    };
    const root = project(config, {
      '.env': 'TEMPORAL_NAMESPACE=dotenv\nTEMPORAL_TASK_QUEUE=dotenv',
      'a/b/c': '',
    });

    const loaded = loadConfig(join(root, 'a/b'), { TEMPORAL_TASK_QUEUE: 'shell', TEMPORAL_ADDRESS: '' });

    expect(loaded.paths.workflows).toBe(join(root, 'w.ts'));
    expect(loaded.env).toEqual({
      TEMPORAL_ADDRESS: 'file:1',
      TEMPORAL_NAMESPACE: 'dotenv',
      TEMPORAL_TASK_QUEUE: 'shell',
      PERDURE_PAYLOAD_DIR: join(root, 'blobs'),
    });
    expect(loadConfig(root, { TEMPORAL_PROFILE: 'prod' }).env.TEMPORAL_ADDRESS).toBeUndefined();
  });

  const text = 'export A="Zürich #1"\r\n\r\n# A note\r\nB = \'two\' # why\r\nC=a=b\r\n';
  test.for([
    ['UTF-8', Buffer.from(text)],
    ['UTF-8 with a mark', Buffer.from(`\uFEFF${text}`)],
    ['UTF-16LE', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['UTF-16LE with no mark', Buffer.from(text, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
  ])('reads a .env in %s', ([, bytes]) => {
    expect(loadConfig(project({}, { '.env': bytes }), {}).env).toEqual({
      A: 'Zürich #1',
      B: 'two',
      C: 'a=b',
    });
  });

  test.for([
    [{}, { '.env': Buffer.from('A=1\nB=Zürich', 'latin1') }, /Line 2 of .*\.env is not UTF-8\. Save/],
    [{}, { '.env': Buffer.concat([Buffer.from('A=1\n'), Buffer.from('B=2', 'utf16le')]) }, /is not text/],
    ['{\n  "taskQueue": "a",\n}', {}, /perdure\.config\.json is not JSON, at line 3/],
    [{}, { '.env': 'A="two\nlines"\n\nset B=secret' }, /Line 4 of .*\.env sets nothing/],
    [{}, { '.env': '$env:B="secret"' }, /Line 1 of .*\.env sets nothing/],
    ['', {}, /is empty/],
    [{ taskqueue: 'a' }, {}, /taskqueue is not one of .*taskQueue/],
  ])('says what is wrong with %j and its .env', ([config, files, problem]) => {
    expect(() => loadConfig(project(config, files), {})).toThrow(problem);
  });
});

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
