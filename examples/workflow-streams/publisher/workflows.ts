import { workflow } from '@perdure/sdk/workflow';

// Any run takes items from outside. This one only has to stay open.
export const liveBlog = workflow('liveBlog', async (ctx) => {
  await ctx.waitForSignal('close', { timeout: '1m' });
  ctx.topic<string>('posts').publish('The blog is closed.');
});
