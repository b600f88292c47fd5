// A worker in a process of its own, for tests that kill it. Its tools ask the test what to do.
import { createOpenAI } from '@ai-sdk/openai';
import { createRuntime, createWorker } from '@perdure/sdk';
import { DefaultLogger, Runtime } from '@temporalio/worker';
import { jsonSchema } from 'ai';

const { baseURL, models, policies, ...options } = JSON.parse(process.argv[2]);
const openai = createOpenAI({ baseURL, apiKey: 'stand-in' });
const waiting = new Map();
let calls = 0;

process.on('message', ({ id, ...answer }) => waiting.get(id)(answer));
process.on('disconnect', () => process.exit());

const tools = Object.entries(policies).map(([name, policy]) => ({
  name,
  input: jsonSchema({ type: 'object' }),
  retry: { initialDelay: 0 },
  ...policy,
  async execute(input, { signal, saveProgress, ...call }) {
    const id = ++calls;
    signal.addEventListener('abort', () => process.send({ id, aborted: true }));
    if ('saves' in input) saveProgress(input.saves);
    process.send({ id, name, input, call });
    const { output, error } = await new Promise((resolve) => waiting.set(id, resolve));
    if (error) throw new Error(error);
    // As synchronous work does, this keeps the event loop from running.
    if (output?.blocksMs) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, output.blocksMs);
    return output;
  },
}));

Runtime.install({ logger: new DefaultLogger('ERROR') });
const priced = Object.entries(models).map(([name, config]) => [
  name,
  { model: openai.chat(name), ...config },
]);
createRuntime({ models: Object.fromEntries(priced), tools });
const worker = await createWorker(options);
process.send({ ready: true });
await worker.run();
process.exit();
