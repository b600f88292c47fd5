import { once } from 'node:events';
import { GO, startRig } from '../support/rig.js';

const CASES = (['SIGKILL', 'SIGTERM'] as const).flatMap((signal) =>
  ['tool', 'model'].map((step) => [signal, step] as const),
);

/** From the exit of a worker to the moment when another one repeats the step that was cut off. */
export default async function recovery() {
  await using rig = await startRig();
  const client = await rig.client();
  const rows = [];
  let worker = await rig.worker();
  for (const [signal, step] of CASES) {
    let requests = 0;
    rig.provider.script('main', (request, reply) => {
      if (request.step > 0) return 'done';
      if (step === 'tool') return reply.call('hang').finish();
      rig.tools.emit('started');
      return requests++ === 0 ? void reply.text('Half') : 'done';
    });
    const [run] = await Promise.all([client.start('leaf', GO), once(rig.tools, 'started')]);
    const next = await rig.worker();
    const timeOf = (event: Promise<unknown>) => event.then(() => performance.now());
    const [resumedAt, exitedAt] = await Promise.all([
      timeOf(once(rig.tools, 'started')),
      timeOf(worker.kill(signal)),
    ]);
    rows.push({ signal, 'cut off': step, 'goes on after, s': Math.round((resumedAt - exitedAt) / 100) / 10 });
    await run.result();
    worker = next;
  }
  return rows;
}
