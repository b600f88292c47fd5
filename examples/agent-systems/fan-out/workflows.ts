import { workflow } from '@perdure/sdk/workflow';

const summarize = workflow<{ region: string }, string>('summarize', async (ctx) => {
  const report = await ctx.tool('fetchReport', ctx.input);
  const { result } = await ctx.model('fast', {
    instructions: 'Sum the sales report up in one sentence.',
    prompt: JSON.stringify(report),
  });
  return result;
});

export const digest = workflow<{ regions: string[] }, Record<string, string>>('digest', (ctx) => {
  // The children run side by side. One that fails starts again from the top, and the others go on.
  const supervisor = ctx.supervise({
    children: ctx.input.regions.map((region) => ({ name: region, fn: summarize, input: { region } })),
    strategy: 'one-for-one',
    // A fourth restart within a minute would cancel them all, and throw RestartBudgetError.
    maxRestarts: 3,
    within: '1m',
    restartDelay: '200ms',
  });
  return supervisor.result();
});
