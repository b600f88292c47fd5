import { AgentRegistry, createApp } from '@perdure/sdk';
import { chooseModel } from '../shared/model.js';
import { printRun } from '../shared/print.js';
import { ensureTemporal } from '../shared/temporal.js';
import { astronomer } from './agent.js';
import { script } from './script.js';

await ensureTemporal();

// An agent in a registry needs no workflows file.
await using app = await createApp({
  models: { fast: chooseModel(script) },
  registry: new AgentRegistry().register(astronomer),
  taskQueue: 'react-agent',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(astronomer, {
  input: { message: 'How many times as wide as Mars is Jupiter?' },
});
await printRun(run);

const { reply } = await run.result();
console.log(`Reply: ${reply}`);
