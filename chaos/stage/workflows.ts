import { workflow } from '@perdure/sdk/workflow';
import { journal } from './definitions.js';

/** A second sender for a journal. */
export const relay = workflow<{ id: string; messages: string[] }, void>('relay', async (ctx) => {
  const ref = await ctx.connect(journal, { id: ctx.input.id });
  for (const message of ctx.input.messages) await ref.send.note(message);
});
