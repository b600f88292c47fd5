import type { Script } from '../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. */
export const script: Script = [
  {
    text: 'I need both diameters.',
    toolCalls: [
      { name: 'diameterKm', input: { planet: 'Jupiter' } },
      { name: 'diameterKm', input: { planet: 'Mars' } },
    ],
  },
  ({ toolResults: [jupiter, mars] }) => ({
    text: 'Now I need their ratio.',
    toolCalls: [{ name: 'divide', input: { dividend: jupiter?.output, divisor: mars?.output } }],
  }),
  ({ toolResults: [ratio] }) =>
    `Jupiter is about ${Math.round(Number(ratio?.output))} times as wide as Mars.`,
];
