import { fork } from 'node:child_process';
import { createApp } from '@perdure/sdk';
import { ensureTemporal } from '../../shared/temporal.js';
import { liveBlog } from './workflows.js';

await ensureTemporal();

await using app = await createApp({
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'streams-publisher',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(liveBlog);
fork(new URL('./reporter.ts', import.meta.url), [run.id]);

for await (const { offset, data } of run.topic<string>('posts').subscribe()) console.log(`${offset} ${data}`);

// A subscription ends quietly however the run ends. The result is what throws if it failed.
await run.result();
