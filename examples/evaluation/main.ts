import { initEvaluation } from '@perdure/eval';
import { createApp } from '@perdure/sdk';
import { customerSupport } from '../customer-support/workflows.js';
import { ensureTemporal } from '../shared/temporal.js';
import experiment from './experiment.js';
import { refunds, runtime, workflowsPath } from './runtime.js';

const QUESTIONS = [
  'Where is my order?',
  'Has it shipped?',
  'This is taking ages.',
  'Any news?',
  'When will it come?',
];
const tickets = [
  ...QUESTIONS.flatMap((message) => ['A-1001', 'A-1002'].map((orderId) => ({ message, orderId }))),
  ...['It arrived cracked.', 'The lid is broken.'].map((message) => ({ message, orderId: 'A-1001' })),
  { message: 'Where is my order?', orderId: 'Z-9' },
];
const REPORT = process.argv[2] ?? '.perdure/report.html';

await ensureTemporal();
const since = new Date();

// In production, this line in the worker is all that capture takes.
await using evaluation = initEvaluation({ defaultVariantName: 'v1' });

console.log(`\n1. Serving ${tickets.length} customers`);
{
  await using app = await createApp({ runtime, workflowsPath, taskQueue: 'evaluation-example' });
  void (await app.createWorker()).run();
  await Promise.all(
    tickets.map(async (input) => (await app.client().start(customerSupport, { input })).result()),
  );
  await evaluation.flush();
}

const dataset = await evaluation.datasets.build('support', { definition: 'supportAgent', since });
console.log(`\n2. The dataset ${dataset.name}@${dataset.version} has ${dataset.size} cases`);

console.log('\n3. Replaying them against two new prompts');
const refundsBefore = refunds.count;
const report = await evaluation.experiments.run(experiment);
for (const { passed, message } of report.summary.checks) console.log(`${passed ? '✓' : '✗'} ${message}`);
console.log(
  `Refunds paid to customers: ${refundsBefore}. During the experiment: ${refunds.count - refundsBefore}.`,
);

await report.writeHtml(REPORT);
console.log(`\nThe report is in ${REPORT}`);
