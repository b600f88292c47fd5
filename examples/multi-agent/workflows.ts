import { agent, workflow } from '@perdure/sdk/workflow';

const researcher = agent('researcher', {
  model: 'fast',
  instructions: "Answer the question in one sentence, from the team's notes alone.",
  tools: ['readNotes'],
});

// The model calls a delegate like a tool. Each call is a child run, and those of one answer run side by side.
const lead = agent('lead', {
  model: 'fast',
  instructions: 'Have the sales side and the support side of the topic researched. List the findings.',
  delegates: [{ name: 'research', description: 'Get one question answered', fn: researcher }],
});

const writer = agent('writer', {
  model: 'fast',
  instructions: 'Turn the findings into a brief of one paragraph.',
});

// Code fixes the order of the stages, and the budget covers every agent in them.
export const brief = workflow<{ topic: string }, { text: string }>(
  'brief',
  async (ctx) => {
    const findings = await ctx.run(lead, { message: ctx.input.topic });
    const draft = await ctx.run(writer, { message: findings.reply });
    return { text: draft.reply };
  },
  { budget: { maxTokens: 50_000 } },
);
