import { createApp } from '@perdure/sdk';
import { chooseModel } from '../shared/model.js';
import { printRun } from '../shared/print.js';
import { ensureTemporal } from '../shared/temporal.js';
import { script } from './script.js';
import { readNotes } from './tools.js';
import { brief } from './workflows.js';

await ensureTemporal();

await using app = await createApp({
  models: { fast: chooseModel(script) },
  tools: [readNotes],
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'multi-agent',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(brief, { input: { topic: 'The teapot launch' } });
await printRun(run);

const { text } = await run.result();
console.log(`Brief: ${text}`);
