import { createApp, createClient } from '@perdure/sdk';
import { ensureTemporal } from '../../shared/temporal.js';
import { journey } from './workflows.js';

await ensureTemporal();

await using app = await createApp({
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'streams-reconnect',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(journey);

// A subscriber has only two things to remember: the run's id, and the offset after the last that it saw.
let fromOffset = 0;
for await (const { offset, data } of run.topic<string>('arrivals').subscribe()) {
  console.log(`${offset} ${data}`);
  fromOffset = offset + 1;
  if (data === 'Lille') break;
}
console.log('Disconnected. The run goes on.');

await using client = await createClient();
console.log(`Reconnected with a new client, from offset ${fromOffset}.`);
const arrivals = client.getHandle(run.id).topic<string>('arrivals');
for await (const { offset, data } of arrivals.subscribe({ fromOffset })) console.log(`${offset} ${data}`);
