import { GO, startRig } from '../support/rig.js';

/** The rate at which 30 runs on two workers reach a model that is limited to 120 requests a minute. */
export default async function rateLimit() {
  await using rig = await startRig();
  await Promise.all([rig.worker(), rig.worker()]);
  const client = await rig.client();
  const times: number[] = [];
  rig.provider.script('limited', () => (times.push(performance.now()), 'done'));
  await Promise.all(Array.from({ length: 30 }, async () => (await client.start('limited', GO)).result()));
  const burst = times.filter((time) => time - times[0]! < 400).length;
  const perMinute = ((times.length - 11) * 60_000) / (times.at(-1)! - times[10]!);
  return [{ limit: 120, 'in the first 400 ms': burst, 'then, per minute': Math.round(perMinute) }];
}
