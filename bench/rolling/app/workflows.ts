import { agent, service, workflow } from '@perdure/sdk/workflow';

const common = { model: 'main', tools: ['write', 'lookup', 'refund'] };

export const helper = agent('helper', common);

export const lead = agent('lead', {
  ...common,
  delegates: [{ name: 'delegate', description: 'Hands a task on', fn: helper }],
});

/** Replies with how many messages it has handled, so one that is lost or repeated shows. */
export const counter = service({
  name: 'counter',
  key: (input: { id: string }) => input.id,
  init: () => ({ count: 0 }),
  onAsk: {
    async add(_: null, { count }, ctx) {
      await ctx.tool('write', {});
      return { state: { count: count + 1 }, reply: count + 1 };
    },
  },
});

export const parent = workflow<{ message: string }, { reply: string }>('parent', async (ctx) => {
  ctx.emit('began', ctx.input);
  const [first] = await Promise.all([ctx.run(helper, ctx.input), ctx.run(lead, { message: 'delegate' })]);
  await (await ctx.connect(counter, { id: 'shared' })).ask.add(null);
  return { reply: first.reply };
});
