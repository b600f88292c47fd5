// Runs the customer support example, kills its worker in mid-run, and lets another worker finish.
import { randomUUID } from 'node:crypto';
import { createClient } from '@perdure/sdk/client';
import { customerSupport } from '../customer-support/workflows.js';
import { modelNotice } from '../shared/model.js';
import { printRun } from '../shared/print.js';
import { ensureTemporal } from '../shared/temporal.js';
import { offerWebUi } from './web-ui.js';
import { WorkerProcess } from './worker-process.js';

console.log(modelNotice);
await using server = await ensureTemporal({ ui: true });

// A task queue of its own keeps the server's other workers out of the demo.
const id = `demo-${randomUUID().slice(0, 8)}`;
process.env.TEMPORAL_TASK_QUEUE = id;

await using client = await createClient();
await using first = new WorkerProcess({ stallsInReply: true });
await using second = new WorkerProcess({ stallsInReply: false });

console.log(`\nWorker 1 is up (pid ${await first.start()}).`);
const input = { message: 'My teapot arrived cracked.', orderId: 'A-1001' };
console.log(`A customer writes about order ${input.orderId}: "${input.message}"`);
const run = await client.start(customerSupport, { id, input });

// Watching a run needs no worker, so this goes on through the crash.
let crashedRunId: string | undefined;
await printRun(run, async (event) => {
  if (event.type !== 'text-delta' || crashedRunId) return;
  crashedRunId = event.runId;
  console.log(`\nWorker 1 was killed by ${await first.kill()} just as the model began to write.`);
  console.log(`Worker 2 is up (pid ${await second.start()}).`);
  console.log("It takes over in a few seconds, when Temporal misses worker 1's heartbeats.\n");
});

const { reply } = await run.result();
if (!crashedRunId) throw new Error('The model wrote no text, so the moment to kill worker 1 never came.');
console.log(`Reply: ${reply}`);
console.log(`Tools run by worker 1: ${first.toolsRun.join(', ') || 'none'}`);
console.log(`Tools run by worker 2: ${second.toolsRun.join(', ') || 'none'}`);

await offerWebUi(server, crashedRunId);
