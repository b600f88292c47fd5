// Watching never blocks acting. bench/ has the times; here a blocked call would not return at all.
import { setMaxListeners } from 'node:events';
import { createClient } from '@perdure/sdk';
import { expect, onTestFinished, test } from 'vitest';
import { calls } from '../fixtures/servers.js';
import { gate, untilAborted, untilStatus, watch } from '../support/harness.js';
import { limitingFront } from '../support/tls-front.js';
import { serversApp, stubs } from './app.js';

// Polls outlast the tests, so that none makes room by ending.
const { app, client } = await serversApp({
  'frontend.namespaceCount': 30,
  'history.longPollExpirationInterval': '10m',
});
stubs.on('guarded');

const startMany = (using, count, input, taskQueue) =>
  Promise.all(Array.from({ length: count }, () => using.start(calls, { input, taskQueue })));

async function actOn(using) {
  const [approved, cancelled] = await startMany(using, 2, 'guarded');
  await approved.approve((await untilStatus(approved, 'waiting')).pendingApprovals[0].approvalId);
  await untilStatus(cancelled, 'waiting');
  await cancelled.interrupt();
  await cancelled.cancel();
  expect(await approved.result()).toEqual({});
  await untilStatus(cancelled, 'cancelled');
}

test('with more runs watched than the server has polls, all can be steered, and every viewer gets its end', async () => {
  const held = gate();
  const started = stubs.on('slow', (_, { signal }) => Promise.race([held.opened, untilAborted(signal)]));
  const runs = await startMany(client, 45, 'slow');
  const viewers = runs.map((run) => watch(run.stream()));
  const results = runs.slice(1).map((run) => run.result());
  await expect.poll(() => started).toHaveLength(45);

  await actOn(client);
  await runs[0].cancel();
  await untilStatus(runs[0], 'cancelled');
  held.open('done');
  expect(await Promise.all(results)).toEqual(results.map(() => 'done'));
  const ends = await Promise.all(viewers.map(async ({ done }) => (await done).at(-1).status));
  expect(ends).toEqual(['cancelled', ...results.map(() => 'completed')]);
});

test("no call queues behind polls at a proxy that limits a connection's streams", async () => {
  const { address, peak, holding } = await limitingFront(app.address, 128);
  await using proxied = await createClient({ address, taskQueue: app.taskQueue });
  // No worker serves these, so that they cost only their polls.
  const runs = await startMany(client, 140, 'guarded', 'unserved');
  const left = new AbortController();
  setMaxListeners(0, left.signal);
  onTestFinished(() => left.abort());
  for (const { id } of runs) watch(proxied.getHandle(id).stream({ signal: left.signal }));
  await expect.poll(holding).toBe(140);

  const [run] = await startMany(proxied, 1, 'guarded');
  await untilStatus(run, 'waiting');
  await run.cancel();
  await untilStatus(run, 'cancelled');
  expect(peak()).toBeLessThan(128);
  left.abort();
});
