import { agent, workflow } from '@perdure/sdk/workflow';
import { z } from 'zod';

const doubler = agent('doubler', {
  model: 'main',
  tools: ['double'],
  output: z.object({ doubled: z.number() }),
});

export const quadruple = workflow(
  'quadruple',
  async (ctx) => {
    const { output } = await ctx.run(doubler, { message: String(ctx.input.n) });
    const quadrupled: number = await ctx.tool('double', { n: output?.doubled });
    return { quadrupled };
  },
  { input: z.object({ n: z.number() }) },
);
