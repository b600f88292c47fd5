import { setTimeout } from 'node:timers/promises';
import { createApp, tool } from '@perdure/sdk';
import { z } from 'zod';
import { ensureTemporal } from '../../shared/temporal.js';
import { order } from './workflows.js';

await ensureTemporal();

// The workflow publishes to one topic, and its tool to another while it works.
const pack = tool({
  name: 'pack',
  description: 'Pack the items of an order',
  input: z.object({ items: z.array(z.string()) }),
  async execute({ items }, call) {
    for (const item of items) {
      await setTimeout(200);
      call.topic('progress').publish(`packed the ${item}`);
    }
  },
});

await using app = await createApp({
  tools: [pack],
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'streams-topics',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(order, { input: { items: ['teapot', 'skillet', 'kettle'] } });

// Each subscriber gets only its own topic. The offsets are those of the one log that the topics share.
async function follow(topic: string): Promise<void> {
  for await (const { offset, data } of run.topic<string>(topic).subscribe()) {
    console.log(`${offset} ${topic}: ${data}`);
  }
}
await Promise.all([follow('status'), follow('progress'), run.result()]);
