import { inspect } from 'node:util';
import { createClient, RedisStreamBus } from '@perdure/sdk/client';
import { readRecorded, replayAll } from './drive/collect.js';
import type { Driver } from './drive/driver.js';
import { performWave } from './drive/waves.js';
import { emptyEvidence, type Evidence } from './evidence.js';
import { callsOf, type Plan, tasksOf } from './plan.js';
import type { Plant } from './plants.js';
import { Cluster } from './stage/cluster.js';
import { startProvider } from './stage/provider.js';
import { startTools } from './stage/tools.js';
import { PATIENCE_MS, type World } from './stage/world.js';
import { until } from './until.js';

/** Plays a plan on real processes, and gives the evidence and all that the workers printed. */
export async function runChaos(
  plan: Plan,
  plants: Plant[],
  say: (news: string) => void,
): Promise<{ evidence: Evidence; log: string }> {
  const evidence = emptyEvidence(plan);
  let serial = 0;
  const holds = new Set(tasksOf(plan).flatMap(({ hold }) => hold ?? []));
  const world: World = { evidence, plants, holds, nextSerial: () => ++serial };
  const [provider, tools] = await Promise.all([startProvider(world), startTools(world)]);
  const cluster = new Cluster(world, { providerUrl: provider.url, toolsUrl: tools.url });
  try {
    await cluster.start();
    say('The servers and three workers are up');
    await drive(world, cluster, say);
    say('Reading and replaying every history');
    await readRecorded(world, cluster);
    await replayAll(world, cluster);
  } finally {
    await cluster.stop();
    tools.close();
    await provider.close();
  }
  return { evidence, log: cluster.log };
}

async function drive(world: World, cluster: Cluster, say: (news: string) => void): Promise<void> {
  const { plan, surprises } = world.evidence;
  // Outages are the point here, so warnings of them are no news.
  const logger = { warn() {} };
  const { address, redisUrl } = cluster;
  const connect = () =>
    createClient({ address, streamBus: redisUrl ? new RedisStreamBus(redisUrl) : undefined, logger });
  const pending = new Set<{ name: string }>();
  const driver: Driver = {
    ...world,
    clients: [await connect(), await connect()],
    calls: callsOf(plan),
    ended: new Set(),
    spawn(name, work) {
      const entry = { name };
      pending.add(entry);
      void work()
        .catch((error) => {
          if (!pending.has(entry)) return;
          say(`${name} threw ${error}`);
          surprises.push(`${name} threw ${inspect(error)}`);
        })
        .finally(() => pending.delete(entry));
    },
  };

  for (const [index, wave] of plan.waves.entries()) {
    await performWave(driver, cluster, wave);
    say(`Wave ${index + 1} of ${plan.waves.length}: ${wave.strike}; ${driver.ended.size} runs have ended`);
  }
  await until(() => pending.size === 0, PATIENCE_MS);
  for (const { name } of pending) surprises.push(`${name} never ended`);
  pending.clear();
  await Promise.all(driver.clients.map((client) => client.close()));
}
