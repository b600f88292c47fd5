import { createOpenAI } from '@ai-sdk/openai';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { durableCalls } from '@dbos-inc/vercel-ai';
import { generateText, stepCountIs, tool, wrapLanguageModel } from 'ai';
import { z } from 'zod';
import { lookUp, serve, settings } from '../contenders/serve.js';

const model = wrapLanguageModel({
  model: createOpenAI({ baseURL: settings.baseURL, apiKey: 'stand-in' }).chat('gpt-4o-mini'),
  middleware: durableCalls(),
});
const tools = {
  lookUp: tool({
    description: 'Look something up',
    inputSchema: z.object({ step: z.number(), bytes: z.number() }),
    execute: (input) => DBOS.runStep(() => lookUp(input), { name: 'lookUp' }),
  }),
};
// Its README asks for `maxRetries: 0`, since the step retries.
const looper = DBOS.registerWorkflow(
  async (prompt) =>
    (await generateText({ model, prompt, tools, maxRetries: 0, stopWhen: stepCountIs(1_000) })).text,
  { name: 'looper' },
);

// The admin server would take a fixed port on every interface.
DBOS.setConfig({ name: 'bench', systemDatabaseUrl: settings.databaseUrl, runAdminServer: false });
await DBOS.launch();

serve({
  run: (id, prompt) => DBOS.withNextWorkflowID(id, () => looper(prompt)),
  close: () => DBOS.shutdown(),
});
