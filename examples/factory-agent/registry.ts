import { AgentRegistry, nonRetryable, tool } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { z } from 'zod';

export interface Env {
  accounts: Map<string, { name: string; balanceUsd: number }>;
}

export const registry = new AgentRegistry<Env>();

// The factory makes an agent for each run. Its tool closes over one account and takes no account number,
// so the model has no way to ask for another user's.
registry.registerFactory('banker', ({ env, userId = '' }) => {
  const account = env.accounts.get(userId);
  if (!account) throw nonRetryable(`The user "${userId}" has no account.`);

  const getBalance = tool({
    name: 'getBalance',
    description: "Get the customer's balance",
    input: z.object({}),
    execute: () => ({ balanceUsd: account.balanceUsd }),
  });

  return agent('banker', {
    model: 'fast',
    instructions: `You help ${account.name} with their account. Reply in one sentence.`,
    tools: [getBalance],
  });
});
