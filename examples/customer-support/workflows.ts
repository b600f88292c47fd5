import { agent, workflow } from '@perdure/sdk/workflow';
import { z } from 'zod';

export const supportAgent = agent('supportAgent', {
  model: 'fast',
  instructions:
    'You answer the customers of a kitchenware shop. Look the order up first. ' +
    'Refund it if it arrived damaged. Reply in one or two sentences.',
  tools: ['lookupOrder', 'refundOrder'],
  maxSteps: 6,
});

export const customerSupport = workflow(
  'customerSupport',
  async (ctx) => {
    const { message, orderId } = ctx.input;
    const { reply } = await ctx.run(supportAgent, { message: `Order: ${orderId}\n${message}` });
    return { reply, costUsd: ctx.metadata.accumulatedCost };
  },
  { input: z.object({ message: z.string().min(1), orderId: z.string().min(1) }) },
);
