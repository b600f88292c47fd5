import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createRuntime, createWorker } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { callCli } from '../support/cli.js';
import { address, rejection, testApp, uniqueId, untilStatus } from '../support/harness.js';
import { writeProject } from '../support/project.js';

const tools = ['a', 'b', 'c'].map((name) => ({ name, input: z.object({}), execute: () => name }));

const tool = (name) => `await ctx.tool('${name}', {});`;
const child = (name) => `await ctx.run('${name}', 1);`;
const [model, sleep] = ["await ctx.model('m', { prompt: 'Hi' });", 'await ctx.sleep(1);'];

/** By workflow: its steps before an edit and after it, and the first recorded step that then differs. */
const EDITS = {
  same: [tool('a'), tool('a')],
  swapped: [tool('a') + tool('b'), tool('a') + tool('c'), 'step 2, tool "b"'],
  shortened: [tool('a') + tool('b'), tool('a'), 'step 2, tool "b"'],
  lengthened: [tool('a') + model, tool('a') + sleep + model, 'step 2, model "m"'],
  remodelled: [model + tool('b'), model + model, 'step 2, tool "b"'],
  rechilded: [tool('a') + child('one'), tool('a') + child('two'), 'step 2, run "one"'],
  sleepless: [tool('a') + sleep + tool('b'), tool('a') + tool('b'), 'step 2, sleep'],
};

const source = (version, more = '') =>
  [
    "import { workflow } from '@perdure/sdk/workflow';",
    "workflow('one', () => 1); workflow('two', () => 2);",
    ...Object.entries(EDITS).map(
      ([name, steps]) =>
        `workflow('${name}', async (ctx) => { ${steps[version]} return ctx.waitForSignal('go'); });`,
    ),
    more,
  ].join('\n');

function project(code) {
  const taskQueue = uniqueId('cli');
  const config = JSON.stringify({ address, taskQueue, workflows: 'workflows.ts' });
  const file = writeProject({ 'workflows.ts': code, 'perdure.config.json': config });
  const cwd = dirname(file);
  const perdure = (...args) => callCli(args, { cwd });
  const json = async (...args) => JSON.parse((await perdure(...args, '--json')).stdout);
  return { file, cwd, taskQueue, perdure, json, bundlePath: join(cwd, 'dist/perdure-bundle.js') };
}

test(
  'replay names the first step that a deploy would change, and explain does once it is deployed',
  { timeout: 120_000 },
  async () => {
    const removed = "workflow('removed', (ctx) => ctx.waitForSignal('go'));";
    const { file, cwd, taskQueue, perdure, json, bundlePath } = project(source(0, removed));
    // Encryption hides the failures that these commands read, so it is the harder case.
    const encryption = randomBytes(32).toString('base64');
    writeFileSync(join(cwd, '.env'), `PERDURE_ENCRYPTION_KEY=${encryption}`);
    const deploy = async () => {
      expect((await perdure('build')).stdout).toContain('Wrote dist/perdure-bundle.js');
      return testApp({ taskQueue, bundlePath, encryption, tools, models: { m: scriptedModel('Hello') } });
    };
    const idOf = (name) => `${taskQueue}-${name}`;
    const names = [...Object.keys(EDITS), 'removed'];

    const before = await deploy();
    for (const name of names)
      await untilStatus(await before.client().start(name, { id: idOf(name) }), 'waiting');
    await expect.poll(() => json('run', 'list', '--status', 'running')).toHaveLength(names.length);
    await before.close();
    expect(await perdure('run', 'replay', '--bundle', bundlePath)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Replayed 8 open runs'),
    });

    writeFileSync(file, source(1));
    const { code, stdout } = await perdure('run', 'replay');
    expect(code).toBe(1);
    for (const [name, [, , step]] of Object.entries(EDITS).slice(1))
      expect(stdout).toContain(`✗ ${idOf(name)} first differs at ${step}`);
    expect(stdout).toMatch(/removed cannot be replayed\n  Run .*has no workflow "removed"/);
    expect(stdout).toContain('would block 7 of 8 open runs');

    const after = await deploy();
    expect(await json('run', 'replay', idOf('same'), '--bundle', bundlePath)).toMatchObject({
      checked: 1,
      mismatches: [],
    });
    for (const name of ['same', 'swapped', 'removed'])
      await perdure('run', 'signal', idOf(name), 'go', '"on"');
    const waitsOf = (name) =>
      expect.poll(async () => (await json('run', 'explain', idOf(name))).waits, { interval: 100 });
    await waitsOf('swapped').toMatchObject([
      { reason: 'replay-mismatch', sentence: expect.stringContaining('at step 2, tool "b"') },
    ]);
    await waitsOf('removed').toMatchObject([
      { reason: 'missing-definition', sentence: expect.stringContaining('no workflow "removed"') },
    ]);
    expect(await after.client().getHandle(idOf('same')).result()).toBe('on');
  },
);

test('explain names a worker that has gone, and then one that lacks the agent', async () => {
  const { taskQueue, perdure, json } = project('');
  const own = { ...tools[0], needsApproval: true };
  const agents = [agent('holder', { model: scriptedModel([{ toolCalls: [{ name: 'a' }] }]), tools: [own] })];
  const before = await testApp({ taskQueue, agents });
  const run = await before.client().start('holder', { input: { message: 'go' } });
  await untilStatus(run, 'waiting');
  await before.close();
  await perdure('run', 'approve', run.id);
  const waits = () =>
    expect.poll(async () => (await json('run', 'explain', run.id)).waits, { interval: 200 });

  await waits().toMatchObject([{ reason: 'no-worker' }]);
  await testApp({ taskQueue });
  await waits().toMatchObject([
    { reason: 'missing-definition', sentence: expect.stringContaining('holder') },
  ]);
});

test('a worker refuses a file that is no whole bundle of its own version, and says what to do', async () => {
  const { file, perdure, bundlePath } = project(source(0));
  await perdure('build');
  const built = readFileSync(bundlePath, 'utf8');
  const refusalOf = async (text) => {
    if (text !== undefined) writeFileSync(bundlePath, text);
    const path = text === undefined ? `${bundlePath}.gone` : bundlePath;
    const { name, message } = await rejection(
      createWorker({ address, runtime: createRuntime({}), bundlePath: path }),
    );
    return `${name}: ${message}`;
  };

  expect(await refusalOf(undefined)).toMatch(/^BundleError: The bundle cannot be read.*Run "perdure build"/);
  expect(await refusalOf('')).toMatch(/^BundleError: .* is no Perdure bundle\. Run "perdure build"/);
  expect(await refusalOf(source(0))).toContain('give source code as workflowsPath');
  expect(await refusalOf(built.slice(0, -100))).toMatch(/cut short.*Run "perdure build" again/);
  expect(await refusalOf(built.replace(/sdk=\S+/, 'sdk=0.0.1'))).toMatch(
    /built by @perdure\/sdk 0\.0\.1, and this is \d.*Run "perdure build" again/,
  );

  writeFileSync(bundlePath, built.replaceAll('\n', '\r\n'));
  expect(await (await testApp({ bundlePath })).run('one')).toBe(1);
  expect((await perdure('build', '--out', file)).stderr).toContain('exists, and is no bundle');
  expect(readFileSync(file, 'utf8')).toBe(source(0));
});
