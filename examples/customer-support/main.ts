import { createApp } from '@perdure/sdk';
import { printRun } from '../shared/print.js';
import { ensureTemporal } from '../shared/temporal.js';
import { runtime, workflowsPath } from './runtime.js';
import { customerSupport } from './workflows.js';

await ensureTemporal();

await using app = await createApp({ runtime, workflowsPath, taskQueue: 'customer-support' });
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(customerSupport, {
  input: { message: 'My teapot arrived cracked.', orderId: 'A-1001' },
});
await printRun(run);

const { reply } = await run.result();
console.log(`Reply: ${reply}`);
