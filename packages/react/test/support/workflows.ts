import { agent, workflow } from '@perdure/sdk/workflow';

export const helper = agent('helper', { model: 'aside' });

export const assistant = agent('assistant', {
  model: 'main',
  tools: ['refund'],
  delegates: [{ name: 'helper', description: 'Helps', fn: helper }],
  retry: { maxAttempts: 2, initialDelay: 0 },
});

export const reviewed = workflow('reviewed', async (ctx) => {
  const { reply } = await ctx.run(assistant, { message: 'Draft it' });
  await ctx.emit('drafted', { reply });
  return { review: await ctx.waitForSignal('review') };
});
