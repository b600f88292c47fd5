import { type Client, createApp, RedisStreamBus } from '@perdure/sdk';
import { benchRuntime } from './agents.js';
import type { startRig } from './rig.js';

/** Starts a worker on each stream bus, and gives a client for each by the bus's name. */
export async function clientsByBus(
  rig: Awaited<ReturnType<typeof startRig>>,
): Promise<Record<string, Client>> {
  const { address, provider } = rig;
  const url = await rig.redis();
  const app = await createApp({ address, taskQueue: 'memory', ...benchRuntime(provider.baseURL, () => {}) });
  rig.defer(() => app.close());
  void (await app.createWorker()).run();
  await rig.worker({ TEMPORAL_TASK_QUEUE: 'temporal' });
  await rig.worker({ TEMPORAL_TASK_QUEUE: 'redis', PERDURE_REDIS_URL: url });
  return {
    'in process': app.client(),
    Redis: await rig.client({ taskQueue: 'redis', streamBus: new RedisStreamBus(url) }),
    'Temporal alone': await rig.client({ taskQueue: 'temporal' }),
  };
}
