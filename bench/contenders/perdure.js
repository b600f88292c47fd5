import { createOpenAI } from '@ai-sdk/openai';
import { AgentRegistry, createApp, createClient, createRuntime, createWorker } from '@perdure/sdk';
import { z } from 'zod';
import { looper } from './perdure-workflows.js';
import { lookUp, serve, settings } from './serve.js';

const { address, taskQueue, baseURL, bundlePath, code = 'file', hasLocalTools = false, isApart } = settings;

const runtime = createRuntime({
  models: { main: createOpenAI({ baseURL, apiKey: 'stand-in' }).chat('gpt-4o-mini') },
  tools: [
    {
      name: 'lookUp',
      description: 'Look something up',
      input: z.object({ step: z.number(), bytes: z.number() }),
      local: hasLocalTools,
      execute: lookUp,
    },
  ],
  ...(code === 'registry' && { registry: new AgentRegistry().register(looper) }),
});
const options = {
  address,
  taskQueue,
  runtime,
  ...(code === 'file' && { workflowsPath: new URL('perdure-workflows.js', import.meta.url) }),
  ...(code === 'bundle' && { bundlePath }),
};

const app = isApart ? undefined : await createApp(options);
const worker = await (app ? app.createWorker() : createWorker(options));
const client = app ? app.client() : await createClient({ address, taskQueue });
void worker.run();

const start = (id, message) => client.start(looper, { id, input: { message } });

serve({
  run: async (id, prompt) => (await (await start(id, prompt)).result()).reply,
  async watch(id, prompt, viewers) {
    const run = await start(id, prompt);
    const view = async (onDelta) => {
      for await (const event of client.getHandle(id).stream()) {
        if (event.type === 'text-delta') onDelta(event.delta);
      }
    };
    await Promise.all(viewers.map(view));
    await run.result();
  },
  async close() {
    await worker.shutdown();
    await (app ?? client).close();
  },
});
