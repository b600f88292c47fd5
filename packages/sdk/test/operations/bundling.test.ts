import { pathToFileURL } from 'node:url';
import { BundleError } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { describe, expect, test } from 'vitest';
import { rejection, testApp } from '../support/harness.js';
import { writeProject, writeWorkflows } from '../support/project.js';

const models = { fast: scriptedModel('hi') };
const HEAD = "import { workflow } from '@perdure/sdk/workflow';";

describe('bundling', () => {
  test('lets a file export one of the SDK’s types again', async () => {
    const workflowsPath = writeProject({
      'workflows.ts': `${HEAD} export { Usage } from '@perdure/sdk/workflow'; workflow('w', () => 1);`,
    });
    expect(await (await testApp({ workflowsPath })).run('w', {})).toBe(1);
  });

  test('does not weigh each promise down with every open run, also under an interceptor', async () => {
    const workflowsPath = writeProject({
      'workflows.ts': `${HEAD}
        workflow('waits', (ctx) => ctx.waitForSignal('never'));
        workflow('weighs', () => Object.getOwnPropertySymbols(Promise.resolve()).length);`,
      'interceptors.ts':
        'export const interceptors = () => ({ inbound: [{ execute: (input, next) => next(input) }] });',
    });
    const workflowModules = [workflowsPath.replace(/workflows\.ts$/, 'interceptors.ts')];
    const app = await testApp({ workflowsPath, temporal: { interceptors: { workflowModules } } });
    const alone = await app.run('weighs', {});
    for (let count = 0; count < 5; count++) {
      const run = await app.client().startWorkflow('waits', { input: {} });
      for await (const { type } of run.stream()) if (type === 'step-start') break;
    }
    const beside = await app.run('weighs', {});
    expect(beside).toBeLessThanOrEqual(alone);
  });

  test('names the chain of imports that needs Node, and the remedy', async () => {
    const workflowsPath = writeProject({
      'workflows.ts': `${HEAD} import { a } from './lib/a.js'; workflow('w', () => a);`,
      'lib/a.ts': "export { b as a } from './b';",
      'lib/b.ts': "import { readFileSync } from 'node:fs'; export const b = readFileSync;",
    });
    const error = await rejection(testApp({ workflowsPath }));
    expect(error).toBeInstanceOf(BundleError);
    expect(error.message).toMatch(
      /workflows\.ts → lib\/a\.ts → lib\/b\.ts → node:fs\nMove that code into a tool/,
    );
  });

  test.each([
    ["import { tool } from '@perdure/sdk'; export const t = tool;", /Import from "@perdure\/sdk\/workflow"/],
    ["import { x } from './gone.js'; workflow('w', () => x);", /Can't resolve '\.\/gone\.js'/],
    [
      "import { generateText } from 'ai'; workflow('w', () => generateText());",
      /has no "generateText from ai"/,
    ],
    [
      "import { sleep } from '@perdure/sdk/workflow'; workflow('w', () => sleep(1));",
      /has no export "sleep"/,
    ],
    ['const = 1;', /cannot be bundled \(workflows\.ts\)/],
    ['workflow(process.env.NAME, () => 1);', /process is not defined\. .* no Node globals/],
    ["workflow('a', () => 1); agent('a', { model: 'fast' });", /The name "a" is used twice/],
    ["workflow('a', () => 1); export async function a() {}", /The name "a" is used twice/],
    ['export default async function () {}', /exports a function as its default/],
    ["agent('a', { model: 'fast', maxSteps: 0 });", /agent "a" is not valid: maxSteps must be/],
    [
      "agent('a', { model: { doStream() {}, provider: 'p', modelId: 'm' } });",
      /must name its models and tools/,
    ],
    [
      "import { service } from '@perdure/sdk/workflow'; for (const name of 'ab') service({ name, role: 'r' });",
      /Two services have the role "r"/,
    ],
    ['export const nothing = 1;', /defines no workflow\(\) or agent\(\)/],
  ])('gives one error for %s', async (code, message) => {
    const error = await rejection(testApp({ models, workflowsPath: writeWorkflows(code) }));
    expect(error.message).toMatch(message);
    expect(error.message.length).toBeLessThan(700);
  });

  test('says so when there is no such file', async () => {
    await expect(testApp({ workflowsPath: '/no/such/workflows.ts' })).rejects.toThrow(
      /no workflows file at \/no\/such/,
    );
  });

  test.each([
    [
      '.js for a .ts file',
      {
        'w.ts': `${HEAD} import { n } from './steps.js'; export default workflow('w', () => n);`,
        'steps.ts': 'export const n: number = 1;',
      },
    ],
    [
      'CommonJS',
      {
        'w.js':
          "const { workflow } = require('@perdure/sdk/workflow'); exports.w = workflow('w', () => require('./n.cjs'));",
        'n.cjs': 'module.exports = 1;',
      },
    ],
    [
      '.mjs, .mts and JSON',
      {
        'w.mjs': `${HEAD} import { n } from './n.mjs'; workflow('w', () => n);`,
        'n.mts': "import data from './d.json' with { type: 'json' }; export const n: number = data.n;",
        'd.json': '{"n":1}',
      },
    ],
    [
      "the AI SDK's jsonSchema()",
      {
        'w.ts': `${HEAD} import { jsonSchema } from 'ai'; workflow('w', () => 1, { input: jsonSchema({}) });`,
      },
    ],
  ])('needs no settings for %s', async (_, files) => {
    const app = await testApp({ workflowsPath: pathToFileURL(writeProject(files)).href });
    expect(await app.run('w')).toBe(1);
  });
});
