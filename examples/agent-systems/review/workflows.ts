import { service, workflow } from '@perdure/sdk/workflow';
import { z } from 'zod';

const verdict = z.object({ approved: z.boolean(), comment: z.string() });

// There is one reviewer for each topic. It outlives the runs that ask it, and remembers what it objected to.
export const reviewer = service({
  name: 'reviewer',
  key: (input: { topic: string }) => input.topic,
  init: () => ({ objections: [] as string[] }),
  onAsk: {
    async review({ diff }: { diff: string }, { objections }, ctx) {
      const { result } = await ctx.model('fast', {
        instructions: `Review the diff for ${ctx.input.topic} alone. Comment in one sentence.`,
        prompt: `${diff}\n\nYour earlier objections: ${objections.join(' ') || 'none'}`,
        schema: verdict,
      });
      if (result.approved) return { reply: result };
      return { reply: result, state: { objections: [...objections, result.comment].slice(-10) } };
    },
  },
});

export const coordinator = workflow(
  'coordinator',
  async (ctx) => {
    const { diff, topics } = ctx.input;
    // Different reviewers work side by side. Each takes its own asks one at a time.
    const reviews = await ctx.map(topics, async (topic) => {
      const expert = await ctx.connect(reviewer, { topic });
      return { topic, ...(await expert.ask.review({ diff }, { timeout: '5m' })) };
    });
    return { approved: reviews.every(({ approved }) => approved), reviews };
  },
  { input: z.object({ diff: z.string(), topics: z.array(z.string()).min(1) }) },
);
