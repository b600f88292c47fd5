import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { GO, percentile, startRig } from '../support/rig.js';

const REPEATS = 12;

/** From the call to the provider's closed socket, or a silent tool's abort: three levels deep, on two workers. */
export default async function stopping() {
  await using rig = await startRig();
  const { provider, tools } = rig;
  await Promise.all([rig.worker(), rig.worker()]);
  const client = await rig.client();
  provider.script('relay', (_, reply) => reply.call('down', { message: 'go' }).finish());

  const rows = [];
  for (const reaches of ['socket', 'tool']) {
    provider.script('main', (request, reply) => {
      if (reaches === 'tool') return reply.call('hang').finish();
      void request.closed.then(() => tools.emit('aborted'));
      reply.text('Half');
      tools.emit('started');
    });
    for (const call of ['cancel', 'interrupt'] as const) {
      const delays = [];
      for (let repeat = 0; repeat < REPEATS; repeat++) {
        const [run] = await Promise.all([client.start('top', GO), once(tools, 'started')]);
        // From at once to well into the silence.
        await setTimeout(repeat * 60);
        const calledAt = performance.now();
        const stopped = run[call]();
        await once(tools, 'aborted');
        delays.push(performance.now() - calledAt);
        await stopped;
        await run.cancel();
        await run.result().catch(() => {});
      }
      rows.push({ call, reaches, 'p50, ms': percentile(delays, 0.5), 'max, ms': percentile(delays, 1) });
    }
  }
  return rows;
}
