// A worker on its own, as in production. Its server and task queue come from the environment:
// TEMPORAL_ADDRESS (localhost:7233), TEMPORAL_NAMESPACE (default) and TEMPORAL_TASK_QUEUE (perdure).
import { createWorker } from '@perdure/sdk';
import { runtime, workflowsPath } from './runtime.js';

const worker = await createWorker({ runtime, workflowsPath });
console.log(`Serving customerSupport on the task queue "${worker.taskQueue}". Press Ctrl-C to stop.`);
await worker.run();
