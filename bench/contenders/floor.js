// The least that any library pays for one activity per call: Temporal's SDK, one bare HTTP request, and no AI SDK.
// It keeps the conversation in memory, so it would not survive a crash.
import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { Client } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { lookUp, serve, settings } from './serve.js';

const { address, taskQueue, baseURL, hasLocalTools = false } = settings;
const conversations = new Map();

async function ask(prompt, result) {
  if (result === undefined) conversations.set(prompt, [{ role: 'user', content: prompt }]);
  else conversations.get(prompt).push({ role: 'tool', content: result });
  const sent = request(`${baseURL}/chat/completions`, { method: 'POST' });
  const [response] = await once(
    sent.end(JSON.stringify({ messages: conversations.get(prompt) })),
    'response',
  );
  const { content, tool_calls } = (await json(response)).choices[0].message;
  if (tool_calls) return { call: JSON.parse(tool_calls[0].function.arguments) };
  conversations.delete(prompt);
  return { text: content };
}

const connection = await NativeConnection.connect({ address });
const worker = await Worker.create({
  connection,
  taskQueue,
  activities: { ask, lookUp },
  workflowsPath: fileURLToPath(new URL('floor-workflows.js', import.meta.url)),
});
const client = new Client({ connection });
const running = worker.run();

serve({
  run: (workflowId, prompt) =>
    client.workflow.execute('looper', {
      workflowId,
      taskQueue,
      args: [prompt, hasLocalTools],
      requestEagerStart: true,
    }),
  async close() {
    worker.shutdown();
    await running;
  },
});
