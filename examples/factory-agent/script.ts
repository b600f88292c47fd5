import type { Script } from '../shared/model.js';

/** What the model says when there is no OPENAI_API_KEY. */
export const script: Script = [
  { toolCalls: [{ name: 'getBalance' }] },
  ({ toolResults: [result] }) => `Your balance is $${Object(result?.output).balanceUsd}.`,
];
