import { setTimeout } from 'node:timers/promises';
import { GO, startRig } from '../support/rig.js';

const SESSIONS = 2_000;
const STREAMS = 200;
const WAVES = 12;
const TOKENS = 40;
const TOKEN_GAP_MS = 250;

/** One worker with default settings: many idle sessions, and then wave after wave of runs that stream at once. */
export default async function memory() {
  await using rig = await startRig();
  const worker = await rig.worker();
  const client = await rig.client();
  const rows: object[] = [];
  async function note(stage: string): Promise<void> {
    const { heapUsed, rss, peakRss } = await worker.memory();
    const [heap, resident, peak] = [heapUsed, rss, peakRss].map((bytes) => Math.round(bytes / 1e6));
    rows.push({ stage, 'main heap, MB': heap, 'RSS, MB': resident, 'peak RSS so far, MB': peak });
  }
  await note('start');

  rig.provider.script('main', () => 'Hello. '.repeat(100));
  let opened = 0;
  async function openSessions(): Promise<void> {
    while (opened < SESSIONS) await (await client.session('leaf', `idle-${opened++}`).send('Hi')).result();
  }
  await Promise.all(Array.from({ length: 32 }, openSessions));
  await note(`${SESSIONS} idle sessions`);

  for (let wave = 1; wave <= WAVES; wave++) {
    // No answer ends before all have begun, and have been measured.
    let begun = 0;
    let release!: () => void;
    const measured = new Promise<void>((resolve) => (release = resolve));
    rig.provider.script('main', async (_, reply) => {
      const isLast = ++begun === STREAMS;
      for (let token = 0; token < TOKENS; token++)
        await setTimeout(TOKEN_GAP_MS, reply.text(`token${token} `));
      if (isLast) await note(`${STREAMS} streaming, wave ${wave}`).then(release);
      await measured;
      reply.finish();
    });
    await Promise.all(Array.from({ length: STREAMS }, async () => (await client.start('leaf', GO)).result()));
  }
  return rows;
}
