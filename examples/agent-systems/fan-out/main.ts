import { createApp } from '@perdure/sdk';
import type { SupervisorState } from '@perdure/sdk/workflow';
import { chooseModel } from '../../shared/model.js';
import { ensureTemporal } from '../../shared/temporal.js';
import { script } from './script.js';
import { fetchReport } from './tools.js';
import { digest } from './workflows.js';

await ensureTemporal();

await using app = await createApp({
  models: { fast: chooseModel(script) },
  tools: [fetchReport],
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'fan-out',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(digest, { input: { regions: ['north', 'south', 'west'] } });

// Each event holds the children that have changed.
console.log();
for await (const event of run.stream()) {
  if (event.type !== 'custom' || event.name !== 'supervisor') continue;
  for (const { name, status, restarts, lastError } of (event.data as SupervisorState).children) {
    const line = status === 'running' && restarts > 0 ? `restart ${restarts}, after: ${lastError}` : status;
    console.log(`${name}: ${line}`);
  }
}

console.log(`\nDigest: ${Object.values(await run.result()).join(' ')}`);
