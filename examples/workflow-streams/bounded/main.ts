import { createApp } from '@perdure/sdk';
import { ensureTemporal } from '../../shared/temporal.js';
import { ticker } from './workflows.js';

await ensureTemporal();

await using app = await createApp({
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'streams-bounded',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(ticker, { input: { from: 0, until: 1_000 } });
await run.result();

console.log('A late subscriber asks for offset 0, and starts at the oldest item that is left:');
for await (const { offset, data } of run.topic<string>('ticks').subscribe({ fromOffset: 0 })) {
  console.log(`${offset} ${data}`);
}
