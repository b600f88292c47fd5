import { workflow } from '@perdure/sdk/workflow';

export const order = workflow<{ items: string[] }>('order', async (ctx) => {
  const status = ctx.topic<string>('status');
  status.publish('received');
  await ctx.tool('pack', ctx.input);
  status.publish('shipped');
});
