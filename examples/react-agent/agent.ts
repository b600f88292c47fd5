import { tool } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { z } from 'zod';

const diametersKm = { Mercury: 4_879, Venus: 12_104, Earth: 12_756, Mars: 6_792, Jupiter: 142_984 };

const diameterKm = tool({
  name: 'diameterKm',
  description: "Get a planet's diameter at the equator, in kilometres",
  input: z.object({ planet: z.enum(['Mercury', 'Venus', 'Earth', 'Mars', 'Jupiter']) }),
  execute: ({ planet }) => diametersKm[planet],
});

const divide = tool({
  name: 'divide',
  description: 'Divide one positive number by another',
  input: z.object({ dividend: z.number().positive(), divisor: z.number().positive() }),
  execute: ({ dividend, divisor }) => dividend / divisor,
});

/** Reasons, acts and observes until it has an answer. That loop is `agent()`, and each turn of it is recorded. */
export const astronomer = agent('astronomer', {
  model: 'fast',
  instructions: 'Before you use a tool, say in one sentence why. Take every number from a tool.',
  tools: [diameterKm, divide],
  maxSteps: 8,
});
