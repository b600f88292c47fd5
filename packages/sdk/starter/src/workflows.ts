// This file runs in a sandbox. It names its models and tools, and runtime.ts supplies them.
import { agent } from '@perdure/sdk/workflow';

export const support = agent('support', {
  model: 'main',
  instructions: 'You help the customers of a shop. Refund an order when asked to. Be brief.',
  tools: ['refund'],
});
