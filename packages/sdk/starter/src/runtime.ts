import { openai } from '@ai-sdk/openai';
import { createRuntime } from '@perdure/sdk';
import { script } from './script.js';
import { refund } from './tools.js';

const hasKey = Boolean(process.env.OPENAI_API_KEY);
if (!hasKey) console.warn('The model is a script. For a real one, put OPENAI_API_KEY in .env.');

export const runtime = createRuntime({
  models: { main: hasKey ? openai.chat('gpt-4o-mini') : script },
  tools: [refund],
});
