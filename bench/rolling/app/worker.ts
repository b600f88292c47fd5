import { setTimeout as sleep } from 'node:timers/promises';
import { createOpenAI } from '@ai-sdk/openai';
import { createRuntime, createWorker, tool } from '@perdure/sdk';
import { z } from 'zod';

const [identity, baseURL] = process.argv.slice(2);
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));

const reporting = (name: string, options: { local?: boolean; needsApproval?: boolean }) =>
  tool({
    name,
    input: z.object({}),
    ...options,
    async execute(_, { idempotencyKey }) {
      process.send!({ idempotencyKey });
      await sleep(options.local ? 0 : 200);
      return 'ok';
    },
  });

const worker = await createWorker({
  runtime: createRuntime({
    models: { main: createOpenAI({ baseURL, apiKey: 'stand-in' }).chat('main') },
    tools: [
      reporting('write', {}),
      reporting('lookup', { local: true }),
      reporting('refund', { needsApproval: true }),
    ],
  }),
  workflowsPath: new URL('workflows.ts', import.meta.url),
  temporal: { identity },
});
const running = worker.run();
process.send!('ready');
await running;
process.exit();
