import { createClient } from '@perdure/sdk';
import { expect, test } from 'vitest';
import {
  address,
  collect,
  fileProvider,
  fixture,
  gate,
  ofType,
  temporal,
  uniqueId,
  untilAborted,
  untilStatus,
} from '../support/harness.js';
import { spawnWorker } from '../support/spawn-worker.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const once = { retry: { maxAttempts: 1 } };

async function setUp({ onTestFinished }, options) {
  const stubs = stubTools({
    guarded: {},
    slow: {},
    once,
    fails: once,
    hangs: {},
    blocks: {},
    hog: { timeout: '3s' },
    brief: { timeout: '1s', ...once },
  });
  const settings = { taskQueue: uniqueId(), encryption: Buffer.alloc(32, 1).toString('base64') };
  const all = {
    ...settings,
    workflowsPath: fixture('servers.ts').href,
    baseURL: provider.baseURL,
    models: { talker: {} },
    ...options,
  };
  const worker = await spawnWorker(stubs, all, onTestFinished);
  const client = await createClient({ address, ...settings });
  onTestFinished(() => client.close());
  return {
    stubs,
    worker,
    client,
    start: (input) => client.start('calls', { input }),
    another: () => spawnWorker(stubs, all, onTestFinished),
  };
}

// 12 s is past the server's timeout of heartbeats, and 40 s is past the timer of Temporal's core too.
test.for([12_000, 40_000])(
  'a tool that blocks the event loop for %i ms harms no other',
  async (blocksMs, context) => {
    const { stubs, start } = await setUp(context);
    const held = gate();
    const calls = [
      stubs.on('slow', () => held.opened),
      stubs.on('once', () => ended.opened),
      stubs.on('fails', () => held.opened.then(() => Promise.reject(new Error('its own error')))),
      stubs.on('hangs', (_, { signal }) => untilAborted(signal)),
    ];
    const ended = gate();
    const runs = await Promise.all(['slow', 'once', 'fails', 'hangs'].map(start));
    await expect.poll(() => calls.flat()).toHaveLength(4);
    calls.push(stubs.on('blocks', () => (setImmediate(() => held.open('waited')), { blocksMs })));
    const blocker = await start('blocks');

    expect(await blocker.result()).toEqual({ blocksMs });
    expect(await runs[0].result()).toBe('waited');
    await expect(runs[2].result()).rejects.toThrow('its own error');
    await runs[3].cancel();
    await untilStatus(runs[3], 'cancelled');
    expect(calls[3][0].signal.aborted).toBe(true);
    ended.open('waited longer');
    expect(await runs[1].result()).toBe('waited longer');
    expect(calls.map(({ length }) => length)).toEqual([1, 1, 1, 1, 1]);
    expect(ofType(await collect(blocker.stream()), 'attempt-failure')).toEqual([]);
  },
);

test("a blocked worker's heartbeats keep a tool's progress, encrypted", async (context) => {
  const { stubs, client, worker, start, another } = await setUp(context);
  const calls = stubs.on('slow', (_, { attempt, progress, signal }) =>
    attempt === 1 ? untilAborted(signal) : progress,
  );
  const run = await client.start('saves', { input: 'a secret place' });
  const heartbeat = async () =>
    (await temporal.workflow.getHandle(run.id).describe()).raw.pendingActivities[0];
  await expect.poll(async () => (await heartbeat())?.heartbeatDetails).toBeTruthy();
  const blocks = stubs.on('blocks', (_, { attempt }) => ({ blocksMs: attempt === 1 ? 600_000 : 0 }));
  await start('blocks');
  await expect.poll(() => blocks).toHaveLength(1);
  const blockedAt = Date.now() / 1_000;
  await expect
    .poll(async () => Number((await heartbeat()).lastHeartbeatTime.seconds))
    .toBeGreaterThan(blockedAt + 3);
  expect(Buffer.from((await heartbeat()).heartbeatDetails.payloads[0].data).includes('secret')).toBe(false);

  await worker.kill();
  await another();
  expect(await run.result()).toBe('a secret place');
  expect(calls).toHaveLength(2);
});

test('with exitOnBlockedTool, a tool that blocks past its timeout ends its worker, and is named', async (context) => {
  const { stubs, worker, start } = await setUp(context, { exitOnBlockedTool: true });
  const calls = stubs.on('brief', () => new Promise(() => {}));
  stubs.on('blocks', async () => (await expect.poll(() => calls).toHaveLength(1), { blocksMs: 4_000 }));
  // The short timeout of a tool that only waits is no reason to end.
  const [patient] = await Promise.all([start('blocks'), start('brief')]);
  expect(await patient.result()).toEqual({ blocksMs: 4_000 });

  stubs.on('hog', () => ({ blocksMs: 600_000 }));
  const run = await start('hog');
  expect(await worker.exited).toEqual([null, 'SIGKILL']);
  await expect
    .poll(worker.stderr)
    .toContain(`Tool "hog" of run "${run.id}" has blocked the event loop past its timeout of 3000 ms`);
});
