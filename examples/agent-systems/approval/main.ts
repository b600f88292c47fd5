import { createApp } from '@perdure/sdk';
import { chooseModel } from '../../shared/model.js';
import { ensureTemporal } from '../../shared/temporal.js';
import { script } from './script.js';
import { announcement, type Decision } from './workflows.js';

/** Stands in for a person, who could take days and answer from another process. */
function decide(text: string): Decision {
  return text.includes('$49') ? { approved: true } : { approved: false, feedback: 'Say that it costs $49.' };
}

await ensureTemporal();

await using app = await createApp({
  models: { fast: chooseModel(script) },
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'approval',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(announcement, { input: { news: 'A new teapot, from Monday' } });

console.log();
for await (const event of run.stream()) {
  if (event.type !== 'custom' || event.name !== 'draft') continue;
  const { number, text } = event.data as { number: number; text: string };
  const decision = decide(text);
  console.log(`Draft ${number}: ${text}`);
  console.log(`Editor: ${decision.approved ? 'Approved.' : decision.feedback}`);
  await run.signal(`decision-${number}`, decision);
}

const { status, text } = await run.result();
console.log(`Outcome, ${status}: ${text}`);
