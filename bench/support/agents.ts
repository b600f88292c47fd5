import { randomBytes } from 'node:crypto';
import { createOpenAI } from '@ai-sdk/openai';
import { AgentRegistry, type RuntimeOptions, tool } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { z } from 'zod';

/** How a script of the stand-in provider answers. */
export interface Reply {
  text(content: string): Reply;
  call(name: string, input: object): Reply;
  finish(): void;
}

const fetch = tool({
  name: 'fetch',
  input: z.object({ bytes: z.number() }),
  execute: ({ bytes }) => randomBytes(bytes).toString('base64').slice(0, bytes),
});

/** What every benchmark's worker serves. `report` tells the benchmark what a tool is doing. */
export function benchRuntime(baseURL: string, report: (news: string) => void): RuntimeOptions {
  const openai = createOpenAI({ baseURL, apiKey: 'stand-in' });
  const down = (fn: string) => [{ name: 'down', description: 'Pass it on', fn }];
  return {
    models: {
      main: openai.chat('main'),
      relay: openai.chat('relay'),
      limited: { model: openai.chat('limited'), rateLimit: { requestsPerMinute: 120 } },
    },
    tools: [
      fetch,
      { ...fetch, name: 'fetchLocally', local: true },
      tool({ name: 'confirm', input: z.object({}), needsApproval: true, execute: () => 'confirmed' }),
      tool({
        name: 'hang',
        input: z.object({}),
        async execute(_, { signal, attempt }) {
          report('started');
          if (attempt === 1) await new Promise((resolve) => signal.addEventListener('abort', resolve));
          if (signal.aborted) report('aborted');
        },
      }),
    ],
    registry: new AgentRegistry()
      .register(agent('leaf', { model: 'main', tools: ['fetch', 'fetchLocally', 'hang'], maxSteps: 10_000 }))
      .register(agent('middle', { model: 'relay', delegates: down('leaf') }))
      .register(agent('top', { model: 'relay', delegates: down('middle') }))
      .register(agent('waiter', { model: 'main', tools: ['confirm', 'hang'] }))
      .register(agent('limited', { model: 'limited' })),
  };
}
