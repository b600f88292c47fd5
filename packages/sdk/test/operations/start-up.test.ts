import { once } from 'node:events';
import { createServer } from 'node:net';
import {
  AgentNotFoundError,
  AgentRegistry,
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
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { address, rejection, testApp, uniqueId } from '../support/harness.js';

const models = { fast: scriptedModel('hi') };
const echo = { name: 'echo', input: z.object({}), execute: () => 1 };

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
