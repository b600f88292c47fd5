import { tool } from '@perdure/sdk';
import { z } from 'zod';

// This stands in for a search index.
const notes = {
  sales: 'We sold 1,200 teapots in the first month.',
  support: 'One teapot in twenty arrived cracked.',
};

export const readNotes = tool({
  name: 'readNotes',
  description: "Read a team's notes on the teapot launch",
  input: z.object({ team: z.enum(['sales', 'support']) }),
  execute: ({ team }) => notes[team],
});
