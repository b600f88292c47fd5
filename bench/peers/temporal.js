import { fileURLToPath } from 'node:url';
import { createOpenAI } from '@ai-sdk/openai';
import { AiSdkPlugin } from '@temporalio/ai-sdk';
import { Client, Connection } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { WorkflowStreamClient } from '@temporalio/workflow-streams/client';
import { customProvider } from 'ai';
import { lookUp, serve, settings } from '../contenders/serve.js';

const { address, taskQueue, baseURL, bundlePath, code, hasLocalTools = false, isEager = false } = settings;
const { isStreaming, batchIntervalMs, pollCooldownMs, preloadModules } = settings;

// By itself the OpenAI provider would choose the Responses API, and the others use chat completions.
const modelProvider = customProvider({
  languageModels: { 'gpt-4o-mini': createOpenAI({ baseURL, apiKey: 'stand-in' }).chat('gpt-4o-mini') },
});
const workflows = isStreaming ? 'temporal-streaming-workflows.js' : 'temporal-workflows.js';
const connection = await NativeConnection.connect({ address });
const worker = await Worker.create({
  connection,
  taskQueue,
  plugins: [new AiSdkPlugin({ modelProvider })],
  activities: { lookUp },
  ...(preloadModules && {
    bundlerOptions: {
      preloadModules: preloadModules.map((name) => fileURLToPath(import.meta.resolve(name))),
    },
  }),
  ...(code === 'bundle'
    ? { workflowBundle: { codePath: bundlePath } }
    : { workflowsPath: fileURLToPath(new URL(workflows, import.meta.url)) }),
});
// An eager start has to go through the worker's own connection.
const client = new Client({ connection: isEager ? connection : await Connection.connect({ address }) });
const running = worker.run();

serve({
  run: (workflowId, prompt) =>
    client.workflow.execute('looper', {
      workflowId,
      taskQueue,
      args: [prompt, hasLocalTools],
      requestEagerStart: isEager,
    }),
  async watch(workflowId, prompt, viewers) {
    const run = await client.workflow.start('speaker', {
      workflowId,
      taskQueue,
      args: [prompt, batchIntervalMs],
    });
    const view = async (onDelta) => {
      const stream = WorkflowStreamClient.create(client, workflowId);
      for await (const { data } of stream.subscribe('tokens', 0, { pollCooldown: pollCooldownMs })) {
        const part = JSON.parse(Buffer.from(data.data).toString());
        if (part.type === 'text-delta') onDelta(part.delta);
        if (part.type === 'finish') return;
      }
    };
    await Promise.all(viewers.map(view));
    await run.signal('seen');
    await run.result();
  },
  async close() {
    worker.shutdown();
    await running;
  },
});
