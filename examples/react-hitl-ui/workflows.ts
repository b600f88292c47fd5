import { ApprovalDeniedError, workflow } from '@perdure/sdk/workflow';
import { z } from 'zod';

export { supportAgent } from '../customer-support/workflows.js';

export const resolveComplaint = workflow(
  'resolveComplaint',
  async (ctx) => {
    const { orderId, complaint } = ctx.input;
    const order = await ctx.tool('lookupOrder', { orderId });
    const facts = `Order: ${orderId} ${JSON.stringify(order)}\nComplaint: ${complaint}`;

    await ctx.model('fast', { prompt: `Advise a colleague in two sentences whether to refund.\n${facts}` });

    // The tool needs approval, so the run waits here for as long as a person takes.
    const decision = await ctx.tool('refundOrder', { orderId }).then(
      () => 'refunded',
      (error) => {
        if (error instanceof ApprovalDeniedError) return 'not refunded';
        throw error;
      },
    );

    const letter = await ctx.model('fast', {
      prompt: `Write a short reply to the customer, in plain text.\n${facts}\nDecision: ${decision}`,
    });
    return { decision, letter: letter.result };
  },
  { input: z.object({ orderId: z.string().min(1), complaint: z.string().min(1) }) },
);
