import { createOpenAI } from '@ai-sdk/openai';
import { generateText, stepCountIs, streamText, tool } from 'ai';
import { z } from 'zod';
import { lookUp, serve, settings } from './serve.js';

const call = settings.isStreaming ? streamText : generateText;
const model = createOpenAI({ baseURL: settings.baseURL, apiKey: 'stand-in' }).chat('gpt-4o-mini');
const tools = {
  lookUp: tool({
    description: 'Look something up',
    inputSchema: z.object({ step: z.number(), bytes: z.number() }),
    execute: lookUp,
  }),
};

serve({
  run: async (_id, prompt) => (await call({ model, prompt, tools, stopWhen: stepCountIs(1_000) })).text,
});
