import { once } from 'node:events';
import { createServer } from 'node:net';
import { pathToFileURL } from 'node:url';
import {
  AgentNotFoundError,
  AgentRegistry,
  BundleError,
  ConfigurationError,
  ConnectionError,
  createApp,
  createClient,
  createRuntime,
  createWorker,
  DefinitionError,
  UnknownModelError,
  UnknownToolError,
  UnpricedModelError,
} from '@perdure/sdk';
import { createTestApp, scriptedModel } from '@perdure/sdk/testing';
import { agent, workflow } from '@perdure/sdk/workflow';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { address, rejection, testApp, uniqueId } from '../support/harness.js';
import { writeProject, writeWorkflows } from '../support/project.js';

const models = { fast: scriptedModel('hi') };
const echo = { name: 'echo', input: z.object({}), execute: () => 1 };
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

describe('a worker refuses to start', () => {
  const helper = agent('helper', { model: 'slow' });
  test.each([
    [{ model: 'fsat' }, UnknownModelError, /The agent "a" uses the model "fsat".*Available: fast/],
    [{ model: 'fast', tools: ['ehco'] }, UnknownToolError, /Available: echo/],
    [{ model: 'fast', budget: { maxCostUsd: 1 } }, UnpricedModelError, /"fast" has no known price/],
    [
      { model: 'fast', delegates: [{ name: 'd', description: '', fn: helper }] },
      UnknownModelError,
      /agent "helper"/,
    ],
    [
      { model: 'fast', delegates: [{ name: 'd', description: '', fn: 'nobody' }] },
      AgentNotFoundError,
      /Available: a/,
    ],
    [
      { model: 'fast', tools: ['echo'], delegates: [{ name: 'echo', description: '', fn: 'a' }] },
      DefinitionError,
      /two tools/,
    ],
    [{ model: 'fast', output: z.object({ at: z.date() }) }, DefinitionError, /no JSON Schema form/],
  ])('with an agent that cannot work: %#', async (config, type, message) => {
    const error = await rejection(testApp({ models, tools: [echo], agents: [agent('a', config)] }));
    expect(error).toBeInstanceOf(type);
    expect(error.message).toMatch(message);
  });

  test('with an option that it does not know', async () => {
    const error = await rejection(createWorker({ taskqueue: 'a' }));
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toMatch(/taskqueue is not one of .*taskQueue/);
  });

  test('without a server, as a client does', async () => {
    const server = createServer();
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const dead = `127.0.0.1:${server.address().port}`;
    await once(server.close(), 'close');
    const attempts = [
      createWorker({ runtime: createRuntime({}), address: dead }),
      createClient({ address: dead }),
      createApp({ address: dead }),
    ];
    for (const error of await Promise.all(attempts.map(rejection))) {
      expect(error).toBeInstanceOf(ConnectionError);
      expect(error.message).toContain(`Cannot reach Temporal at ${dead}`);
    }
  });

  test('in a namespace that is not there', async () => {
    await expect(createClient({ address, namespace: 'nope' })).rejects.toThrow(/has no namespace "nope"/);
  });
});

test.each([
  [() => workflow('', () => 1), /name must be a name/],
  [() => workflow('a'), /run is required/],
  [() => workflow('a', () => 1, { input: {} }), /input must be a Standard Schema/],
  [() => agent('a', { model: 'm', instruction: 'x' }), /instruction is not one of model, instructions/],
  [() => agent('a', { model: [] }), /model must be/],
  [
    () => agent('a', { model: 'm', retry: { initialDelay: 'soon' } }),
    /retry\.initialDelay must be milliseconds/,
  ],
  [() => createRuntime({ models: { m: {} } }), /model "m" is not valid/],
  [() => createRuntime({ tools: [echo, echo] }), /Two tools are named "echo"/],
  [() => createRuntime({ tools: [{ ...echo, name: 'has space' }] }), /name must be a name of 1 to 64/],
  [() => createRuntime({ tools: [{ ...echo, local: true, retry: { maxAttempts: 1 } }] }), /is local/],
])('a bad definition throws where it is written: %s', (define, message) => {
  expect(define).toThrow(DefinitionError);
  expect(define).toThrow(message);
});

test('workers take the last runtime and their settings from the environment, and share a process', async () => {
  const workers = [];
  for (const reply of ['one', 'two']) {
    vi.stubEnv('TEMPORAL_ADDRESS', address).stubEnv('TEMPORAL_TASK_QUEUE', uniqueId(reply));
    createRuntime({
      models: { m: scriptedModel(reply) },
      registry: new AgentRegistry().register(agent('a', { model: 'm' })),
    });
    workers.push(await createWorker());
  }
  onTestFinished(() => void vi.unstubAllEnvs());
  const running = workers.map((worker) => worker.run());
  const client = await createClient();
  const ask = async (taskQueue) =>
    (await (await client.start('a', { taskQueue, input: { message: 'hi' } })).result()).reply;
  expect([await ask(workers[0].taskQueue), await ask(undefined)]).toEqual(['one', 'two']);
  await Promise.all([...workers.map((worker) => worker.shutdown()), ...running, client.close()]);
});

test('an app closes with a worker that never ran', async () => {
  const app = await createApp({ address, taskQueue: uniqueId() });
  await app.createWorker();
  expect(app.client()).toBe(app.client());
  await app.close();
  await expect(app.createWorker()).rejects.toThrow('closed');
});

test('a user tests an agent on a server of its own in a few lines', async () => {
  const greeter = agent('greeter', { model: 'fast', tools: ['name'] });
  const app = await createTestApp({
    agents: [greeter],
    models: {
      fast: scriptedModel([
        { toolCalls: [{ name: 'name' }] },
        ({ toolResults }) => `Hello ${toolResults[0].output}`,
      ]),
    },
    tools: [{ name: 'name', input: z.object({}), execute: () => 'Ada' }],
  });
  onTestFinished(() => app.close());
  expect((await app.run(greeter, { message: 'Hi' })).reply).toBe('Hello Ada');
  expect(app.address).not.toBe(address);
});
