import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  createClient,
  filePayloadStore,
  LimitExceededError,
  PayloadStoreError,
  PayloadTooLargeError,
} from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { callsTools } from '../fixtures/models.js';
import {
  address,
  collect,
  fileApp,
  fixture,
  noise,
  ofType,
  rejection,
  tempDir,
  temporal,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const stubs = stubTools({ lookup: {}, small: { local: true } });
const rounds = (count) =>
  scriptedModel(({ step, messages }) =>
    step < count ? { toolCalls: [{ name: 'lookup' }] } : `${JSON.stringify(messages).length}`,
  );
const options = {
  workflowsPath: fixture('models.ts'),
  models: { main: rounds(1) },
  tools: stubs.tools,
  agents: [100, 12].map((count) =>
    agent(`rounds${count}`, { model: rounds(count), tools: ['lookup'], maxSteps: 200 }),
  ),
};
const directory = tempDir(afterAll);
const plain = await fileApp(options);
const storing = await fileApp({ ...options, payloadStore: filePayloadStore(directory) });
const historySize = async (run) => (await temporal.workflow.getHandle(run.id).describe()).historySize;
const BIG = 3_000_000;

describe('with no payload store', () => {
  test('200,000 tokens of context and 100 rounds of 5 KB take linear history', async () => {
    stubs.on('lookup', () => noise(5_000));
    const run = await plain.client().start('rounds100', { input: { message: noise(800_000) } });
    expect(Number((await run.result()).reply)).toBeGreaterThan(1_300_000);
    expect(await historySize(run)).toBeLessThan(2_000_000);
  });

  test('a result that cannot fit is one error with the tool, the size and the remedy, and no second run', async () => {
    const calls = stubs.on('lookup', () => noise(BIG));
    const error = await rejection(plain.run(callsTools, {}));
    expect(error).toBeInstanceOf(PayloadTooLargeError);
    expect(error.message).toMatch(/The result of tool "lookup" is 3\.0 MB.*payloadStore/);
    expect(calls).toHaveLength(1);
  });

  test('a result that fits once it is compressed arrives', async () => {
    stubs.on('lookup', () => 'all work and no play '.repeat(200_000));
    expect(await plain.run(callsTools, {})).toBe(4_200_000);
  });

  test.each([
    ["a run's input", { size: 0, padding: noise(BIG) }, /The input of "callsTools"/],
    ["a tool's input", { size: 4_000_000 }, /The input of tool "lookup"/],
    ["a run's result", { count: 4, returns: true }, /The result of "callsTools"/],
    ["a local tool's result", { name: 'small' }, /Drop local: true/],
  ])('%s that cannot fit is an error, and no hang', async (_, input, message) => {
    stubs.on('lookup', () => noise(900_000));
    stubs.on('small', () => noise(100_000));
    const error = await rejection(plain.run(callsTools, input));
    expect(error).toBeInstanceOf(PayloadTooLargeError);
    expect(error.message).toMatch(message);
  });

  test.each([
    ['lookup', 20, 400_000],
    ['small', 120, 60_000],
  ])('%s can be called %i times at once with %i bytes each way', async (name, count, size) => {
    stubs.on(name, () => noise(size));
    const run = await plain.client().start(callsTools, { input: { name, count, size } });
    expect(await run.result()).toBe(count * size);
    expect(ofType(await collect(run.stream()), 'step-finish')).toHaveLength(count);
  });

  test('an agent whose transcript is too large to carry over goes on where it is', async () => {
    stubs.on('lookup', () => noise(600_000));
    expect(Number((await plain.run('rounds12', { message: 'go' })).reply)).toBeGreaterThan(7_200_000);
  });

  test('more steps at once than the limit are refused quickly', async () => {
    stubs.on('lookup', () => '');
    await expect(plain.run(callsTools, { count: 5_000 })).rejects.toThrow(LimitExceededError);
  });
});

describe('with a payload store', () => {
  test('3 MB pass through a tool, a model and a result, and stay out of history', async () => {
    const text = noise(BIG);
    stubs.on('lookup', () => text);
    const run = await storing.client().start(callsTools, { input: { returns: true, padding: text } });
    expect((await run.result())[0] === text).toBe(true);
    expect(await historySize(run)).toBeLessThan(20_000);
    expect(Number((await storing.run('spender', { message: 'go' })).reply)).toBeGreaterThan(BIG);
  });

  test('a client without the store, or a damaged file, gives an error that says so', async () => {
    const own = tempDir();
    const [withStore, without] = await Promise.all(
      [{ payloadStore: filePayloadStore(own) }, {}].map((settings) => createClient({ address, ...settings })),
    );
    onTestFinished(() => Promise.all([withStore.close(), without.close()]).then(() => {}));
    const run = await withStore.start('unserved', { taskQueue: 'unserved', input: noise(BIG) });
    await expect(without.getHandle(run.id).getState()).rejects.toThrow(
      /Give every worker and client the same payloadStore/,
    );

    const [file] = readdirSync(own, { recursive: true, withFileTypes: true }).filter((entry) =>
      entry.isFile(),
    );
    writeFileSync(join(file.parentPath, file.name), 'other');
    const error = await rejection(run.getState());
    expect(error).toBeInstanceOf(PayloadStoreError);
    expect(error.message).toContain('is damaged');
  });
});
