import { workflow } from '@perdure/sdk/workflow';

export const ticker = workflow<{ from: number; until: number }>('ticker', async (ctx) => {
  const { from, until } = ctx.input;
  const next = Math.min(from + 250, until);
  for (let tick = from; tick < next; tick++) ctx.topic<string>('ticks').publish(`tick ${tick}`);

  // Truncating bounds the log, and continuing as new bounds the history. Offsets hold through both.
  ctx.truncateTopics({ keep: 3 });
  if (next < until) await ctx.continueAsNew({ from: next, until });
});
