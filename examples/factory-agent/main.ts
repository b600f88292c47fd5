import { type AgentResult, createApp } from '@perdure/sdk';
import { chooseModel } from '../shared/model.js';
import { printRun } from '../shared/print.js';
import { ensureTemporal } from '../shared/temporal.js';
import { type Env, registry } from './registry.js';
import { script } from './script.js';

// `env` is for what a factory needs and history must never hold, such as database clients and secrets.
const env: Env = {
  accounts: new Map([
    ['ada', { name: 'Ada', balanceUsd: 120 }],
    ['ben', { name: 'Ben', balanceUsd: 45 }],
  ]),
};

await ensureTemporal();

await using app = await createApp({
  models: { fast: chooseModel(script) },
  registry,
  env,
  taskQueue: 'factory-agent',
});
const worker = await app.createWorker();
void worker.run();

for (const userId of ['ada', 'ben']) {
  const run = await app.client().startWorkflow<AgentResult>('banker', {
    input: { message: 'What is my balance?', userId },
  });
  await printRun(run);

  const { reply } = await run.result();
  console.log(`Reply to ${userId}: ${reply}`);
}
