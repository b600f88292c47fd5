import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { filePayloadStore } from '@perdure/sdk';
import { Client, Connection } from '@temporalio/client';
import { GO, megabytes, percentile, startRig } from '../support/rig.js';

/** One agent over many rounds: its history, the time of a round early and late, and the worker's memory. */
export default async function longRuns() {
  return [await measure(200, 5_000, false), await measure(2_000, 1_000, true)];
}

async function measure(rounds: number, bytes: number, hasStore: boolean) {
  await using rig = await startRig();
  const directory = await mkdtemp(join(tmpdir(), 'perdure-bench-'));
  rig.defer(() => rm(directory, { recursive: true }));
  const worker = await rig.worker(hasStore ? { PERDURE_PAYLOAD_DIR: directory } : {});
  const client = await rig.client(hasStore ? { payloadStore: filePayloadStore(directory) } : {});
  const times: number[] = [];
  const memory: NodeJS.MemoryUsage[] = [];
  let answeredAt = 0;
  rig.provider.script('main', async ({ step }, reply) => {
    times.push(performance.now() - answeredAt);
    if (step > 0 && step % (rounds / 4) === 0) memory.push(await worker.memory());
    answeredAt = performance.now();
    return step < rounds ? reply.call('fetch', { bytes }).finish() : 'done';
  });

  // So that the early rounds are not those of a cold worker.
  await (await client.start('leaf', { ...GO, budget: { maxTokens: 110 * 30 } })).result().catch(() => {});
  times.length = 0;
  const run = await client.start('leaf', GO);
  await run.result();
  const connection = await Connection.connect({ address: rig.address });
  const { historySize } = await new Client({ connection }).workflow.getHandle(run.id).describe();
  await connection.close();
  return {
    run: `${rounds} × ${bytes / 1_000} KB${hasStore ? ', store' : ''}`,
    'last history, MB': megabytes(historySize!),
    'rounds 5-15, ms': percentile(times.slice(5, 16), 0.5),
    'last 11, ms': percentile(times.slice(-11), 0.5),
    'heap by quarter, MB': memory.map(({ heapUsed }) => Math.round(heapUsed / 1e6)).join(' '),
    'RSS by quarter, MB': memory.map(({ rss }) => Math.round(rss / 1e6)).join(' '),
  };
}
