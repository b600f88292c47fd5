import { createClient, createRuntime, createWorker, LimitExceededError } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { expect, test } from 'vitest';
import { calls, notes, together, writes } from '../fixtures/servers.js';
import { gate, noise, PRICE, rejection, uniqueId, untilStatus } from '../support/harness.js';
import { serversApp, stubs, workflowsPath } from './app.js';

const { app, client, temporal } = await serversApp({ 'limit.memoSize.error': 40_960 });
stubs.on('guarded');

/** Waits until so many attempts have sent a heartbeat with that in it, and returns the size of all. */
async function untilHeartbeats(workflowId, count, text = '') {
  const read = async () => {
    const { pendingActivities } = (await temporal.workflow.getHandle(workflowId).describe()).raw;
    return pendingActivities
      .filter(({ lastHeartbeatTime }) => lastHeartbeatTime)
      .map(({ heartbeatDetails }) => Buffer.from(heartbeatDetails?.payloads[0].data ?? []));
  };
  const matching = async () => (await read()).filter((data) => data.includes(text)).length;
  await expect.poll(matching, { timeout: 120_000, interval: 500 }).toBeGreaterThanOrEqual(count);
  return Buffer.concat(await read()).length;
}

test('600 answers of 15 KB at once all finish on the default bus', { timeout: 480_000 }, async () => {
  const held = gate();
  const essay = '漢'.repeat(5_000);
  const model = scriptedModel(essay);
  const doStream = async (options) => {
    const { stream } = await model.doStream(options);
    const holding = async (part, controller) =>
      controller.enqueue(part.type === 'finish' ? (await held.opened, part) : part);
    return { stream: stream.pipeThrough(new TransformStream({ transform: holding })) };
  };
  const runtime = createRuntime({
    models: { writer: { model: { ...model, doStream }, price: PRICE }, talker: 'a/b' },
    tools: stubs.tools,
  });
  const settings = { address: app.address, taskQueue: uniqueId() };
  await using worker = await createWorker({ ...settings, runtime, workflowsPath, shutdownGraceTime: 0 });
  await using own = await createClient(settings);
  void worker.run();

  const run = await own.start(writes, { input: 600 });
  expect(await untilHeartbeats(run.id, 600, '漢')).toBeLessThan(4_000_000);
  held.open();
  expect(await run.result()).toEqual(Array(600).fill(5_000));
});

test('300 tools that each save 30 KB of progress at once all finish', { timeout: 480_000 }, async () => {
  const held = gate();
  const started = stubs.on('slow', (_, call) => (call.saveProgress(noise(30_000)), held.opened));
  const run = await client.start(together, { input: Array(300).fill('slow') });
  await expect.poll(() => started.length, { timeout: 120_000 }).toBeGreaterThanOrEqual(300);
  expect(await untilHeartbeats(run.id, 300)).toBeLessThan(4_000_000);
  held.open('done');
  expect(await run.result()).toHaveLength(300);
});

test(
  'publishing is refused before a history is too large, and the run can be steered',
  { timeout: 480_000 },
  async () => {
    // With no worker the signals make no workflow tasks, which keeps this quick.
    const run = await client.start(calls, { input: 'guarded', taskQueue: uniqueId() });
    const topic = run.topic('log');
    let published = 0;
    const publishing = async () => {
      for (; published < 100; published++) await (topic.publish(noise(700_000)), topic.flush());
    };
    const error = await rejection(publishing());
    expect(error).toBeInstanceOf(LimitExceededError);
    expect(error.message).toContain('no room for more topic items');
    expect(published).toBeGreaterThanOrEqual(30);
    await run.interrupt();
    await untilStatus(run, 'interrupted');
  },
);

test(
  'a service keeps a large state for more turns than the list of its replay flags has room for',
  { timeout: 480_000 },
  async () => {
    const ref = await client.connect(notes, uniqueId());
    for (let count = 1; count <= 130; count++)
      expect(await ref.ask.append(noise(count === 1 ? 60_000 : 1))).toBe(count);
  },
);
