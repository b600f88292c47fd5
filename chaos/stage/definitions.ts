import { agent, service, type WorkflowContext } from '@perdure/sdk/workflow';

const common = {
  model: 'chaos',
  tools: ['write', 'charge', 'lookup', 'refund'],
  retry: { maxAttempts: 20, initialDelay: 100, maxDelay: 1_000 },
};
const delegateTo = (fn: typeof leaf) => [{ name: 'delegate', description: 'Hands a task on', fn }];

const leaf = agent('leaf', common);
const middle = agent('middle', { ...common, delegates: delegateTo(leaf) });
export const lead = agent('lead', { ...common, delegates: delegateTo(middle) });

async function note(id: string, handled: string[], ctx: Pick<WorkflowContext, 'tool'>): Promise<string[]> {
  await ctx.tool('write', { call: id });
  return [...handled, id];
}

/** Its state is the ids of the messages that it has handled, in order. */
export const journal = service({
  name: 'journal',
  key: (input: { id: string }) => input.id,
  init: () => [] as string[],
  onSend: { note: async (id: string, state, ctx) => ({ state: await note(id, state, ctx) }) },
  onAsk: { read: async (id: string, state, ctx) => ({ state: await note(id, state, ctx), reply: state }) },
});
