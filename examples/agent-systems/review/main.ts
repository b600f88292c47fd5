import { createApp } from '@perdure/sdk';
import { chooseModel } from '../../shared/model.js';
import { ensureTemporal } from '../../shared/temporal.js';
import { script } from './script.js';
import { coordinator, reviewer } from './workflows.js';

await ensureTemporal();

await using app = await createApp({
  models: { fast: chooseModel(script) },
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'review',
});
const worker = await app.createWorker();
void worker.run();

const client = app.client();
const topics = ['security', 'style'];
const diffs = [
  '+ db.query(`SELECT * FROM users WHERE id = ${id}`)',
  "+ db.query('SELECT * FROM users WHERE id = $1', [id])",
];

// Two runs, which meet the same two reviewers.
for (const diff of diffs) {
  const run = await client.start(coordinator, { input: { diff, topics } });
  const { approved, reviews } = await run.result();
  console.log(`\n${approved ? 'Approved' : 'Refused'}: ${diff}`);
  for (const { topic, comment } of reviews) console.log(`  ${topic}: ${comment}`);
}

console.log();
for (const topic of topics) {
  const expert = await client.connect(reviewer, { topic });
  const { state } = await expert.getState();
  console.log(`The ${topic} reviewer remembers: ${state.objections.join(' ') || 'no objection'}`);
  // Left open, it would wait for the next review, and hold no worker meanwhile.
  await expert.close();
}
