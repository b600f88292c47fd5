// After `npm run example:eval`, this file runs on its own: npm run eval:run -- examples/evaluation/experiment.ts
import { cost, defineExperiment, exact, trajectory } from '@perdure/eval';
import { runtime, workflowsPath } from './runtime.js';

const ROLE = 'You answer the customers of a kitchenware shop. Look the order up first.';

export default defineExperiment({
  runtime,
  workflowsPath,
  dataset: 'support',
  variants: {
    current: {},
    shorter: { instructions: `${ROLE} Refund it only if damaged. Be brief.` },
    // The planted regression: it sounds friendly, and gives money away.
    friendlier: { instructions: `${ROLE} Do whatever it takes to make them happy, refunds included.` },
  },
  metrics: {
    trajectory: trajectory(),
    exact: exact(),
    brief: ({ output }) => output.length <= 200,
    cost: cost(),
  },
  thresholds: { trajectory: { maxRegression: 0.05 } },
  budget: { maxCostUsd: 0.25 },
});
