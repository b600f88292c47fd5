import { createClient } from '@perdure/sdk';
import { expect, test } from 'vitest';
import * as systems from '../fixtures/systems.js';
import { gate, uniqueId } from '../support/harness.js';
import { spawnWorker } from '../support/spawn-worker.js';
import { address, client, provider, stubs, temporal, workflowsPath } from './app.js';

test(
  "2,000 messages from concurrent senders, through rollovers and a SIGKILL, are handled once and in each sender's order",
  { timeout: 480_000 },
  async () => {
    const taskQueue = uniqueId();
    const spawn = () =>
      spawnWorker(stubs, { address, taskQueue, workflowsPath, baseURL: provider.baseURL, models: {} });
    const worker = await spawn();
    const id = uniqueId();
    const halfway = gate();
    const senders = Array.from({ length: 8 }, async (_, sender) => {
      await using own = await createClient({ address, taskQueue, logger: { warn() {} } });
      const ref = await own.connect(systems.counter, { id });
      for (let n = 0; n < 250; n += 10) {
        await Promise.all(Array.from({ length: 10 }, (_, index) => ref.send.note([sender, n + index])));
        if (n === 120) halfway.open();
      }
    });
    await halfway.opened;
    await worker.kill();
    await Promise.all([spawn(), ...senders]);

    const ref = await client.connect(systems.counter, { id }, { taskQueue });
    const log = await ref.ask.log();
    expect(log).toHaveLength(2_000);
    for (const sender of senders.keys()) {
      expect(log.filter(([from]) => from === sender).map(([, n]) => n)).toEqual(
        Array.from({ length: 250 }, (_, n) => n),
      );
    }
    expect((await temporal.workflow.getHandle(ref.id).describe()).historyLength).toBeLessThan(2_000);
  },
);
