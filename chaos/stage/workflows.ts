import { workflow } from '@perdure/sdk/workflow';
import { journal } from './definitions.js';

/** A second sender for a journal. */
export const relay = workflow<{ id: string; messages: string[] }, void>('relay', async (ctx) => {
  const ref = await ctx.connect(journal, { id: ctx.input.id });
  for (const message of ctx.input.messages) await ref.send.note(message);
});

/** Gives the notes that it was signalled before `null`. It continues as new after every third. */
export const collector = workflow<string[], string[]>('collector', async (ctx) => {
  const handled = [...ctx.input];
  do {
    const id = await ctx.waitForSignal<string | null>('note');
    if (id === null) return handled;
    await ctx.tool('write', { call: id });
    handled.push(id);
  } while (handled.length % 3 > 0);
  return ctx.continueAsNew(handled);
});
