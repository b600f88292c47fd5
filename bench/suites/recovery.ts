import { once } from 'node:events';
import { GO, startRig } from '../support/rig.js';

/** From the SIGKILL of a worker to the moment when another one repeats the step that was cut off. */
export default async function recovery() {
  await using rig = await startRig();
  const client = await rig.client();
  const rows = [];
  let worker = await rig.worker();
  for (const step of ['tool', 'model']) {
    let requests = 0;
    rig.provider.script('main', (request, reply) => {
      if (request.step > 0) return 'done';
      if (step === 'tool') return reply.call('hang').finish();
      rig.tools.emit('started');
      return requests++ === 0 ? void reply.text('Half') : 'done';
    });
    const [run] = await Promise.all([client.start('leaf', GO), once(rig.tools, 'started')]);
    const next = await rig.worker();
    const killedAt = performance.now();
    await Promise.all([once(rig.tools, 'started'), worker.kill()]);
    rows.push({ 'cut off': step, 'goes on after, s': Math.round((performance.now() - killedAt) / 100) / 10 });
    await run.result();
    worker = next;
  }
  return rows;
}
