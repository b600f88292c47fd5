import { setTimeout } from 'node:timers/promises';
import type { Client } from '@perdure/sdk';
import { freePort } from '../../packages/sdk/test/support/ports.js';
import { clientsByBus } from '../support/buses.js';
import { GO, startRig } from '../support/rig.js';
import { readCounters } from '../support/server-metrics.js';

const ROUNDS = 20;
const TOKENS = 250;
const TOKEN_GAP_MS = 20;

/** What Temporal Cloud would bill, by the server's own `action` metric, on each bus. */
export default async function actions() {
  const metricsPort = await freePort();
  await using rig = await startRig({ metricsPort });
  const { provider } = rig;
  const clients = await clientsByBus(rig);

  const total = async () => (await readCounters(metricsPort))('action', 'namespace="default"');

  let before = await total();
  async function count(start: () => ReturnType<Client['startWorkflow']>): Promise<number> {
    for await (const _ of (await start()).stream());
    const earlier = before;
    before = await total();
    return before - earlier;
  }

  const rows = [];
  for (const [bus, client] of Object.entries(clients)) {
    const run = () => client.start('leaf', GO);
    const rounds = (tool: string) => {
      provider.script('main', ({ step }, reply) =>
        step < ROUNDS ? reply.call(tool, { bytes: 10 }).finish() : 'done',
      );
      return count(run);
    };
    provider.script('main', () => 'done');
    const bare = await count(run);
    const session = client.session('leaf', bus);
    await count(() => session.send('Hi'));
    const turn = await count(() => session.send('Hi again'));
    const round = ((await rounds('fetch')) - bare) / ROUNDS;
    const localRound = ((await rounds('fetchLocally')) - bare) / ROUNDS;
    provider.script('main', async (_, reply) => {
      for (let token = 0; token < TOKENS; token++) await setTimeout(TOKEN_GAP_MS, reply.text('word '));
      reply.finish();
    });
    const streamed = await count(run);
    rows.push({
      bus,
      'run, instant answer': bare,
      "session's turn": turn,
      'each round': round,
      'with a local tool': localRound,
      'run, 5 s answer': streamed,
    });
  }
  return rows;
}
