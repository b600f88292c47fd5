import { createRuntime, tool } from '@perdure/sdk';
import { lookupOrder, refundOrder } from '../customer-support/tools.js';
import { chooseModel } from '../shared/model.js';
import { script } from './script.js';

/** How often the real refund has run in this process. */
export const refunds = { count: 0 };

const countedRefund = tool({
  ...refundOrder,
  execute(input, call) {
    refunds.count++;
    return refundOrder.execute(input, call);
  },
});

export const runtime = createRuntime({
  models: { fast: chooseModel(script) },
  tools: [lookupOrder, countedRefund],
});

export const workflowsPath = new URL('../customer-support/workflows.ts', import.meta.url);
