import { randomUUID } from 'node:crypto';
import { createOpenAI } from '@ai-sdk/openai';
import { createRuntime, createWorker, RedisStreamBus, tool } from '@perdure/sdk';
import { Context } from '@temporalio/activity';
import { z } from 'zod';
import { PRICE, type ToolName } from '../plan.js';
import type { WorkerSetup } from './cluster.js';

const { address, redisUrl, bundlePath, providerUrl, toolsUrl, plants }: WorkerSetup = JSON.parse(
  process.argv[2]!,
);
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));

let requests = 0;

/** Tells the provider's ledger whose request it is, as Temporal knows it. */
const labelled: typeof fetch = (url, init) => {
  const { workflowExecution, activityId } = Context.current().info;
  const [step, attempt] = activityId.split('.');
  const headers = new Headers(init!.headers);
  headers.set('x-step', `${workflowExecution!.workflowId}~${step}`);
  headers.set('x-attempt', attempt!);
  headers.set('x-worker', String(process.pid));
  const body =
    plants.includes('dropped-result') && ++requests % 5 === 0 ? withoutResult(init!.body) : init!.body;
  return fetch(url, { ...init, headers, body });
};

function withoutResult(text: unknown): string {
  const body = JSON.parse(text as string);
  if (body.messages.at(-1).role === 'tool') body.messages.pop();
  return JSON.stringify(body);
}

function remote(name: ToolName, options: { local?: boolean; needsApproval?: boolean; maxAttempts?: 1 }) {
  const { maxAttempts = 20, ...policy } = options;
  return tool({
    name,
    description: `Calls ${name}`,
    input: z.object({ call: z.string() }),
    retry: { maxAttempts, initialDelay: 100, maxDelay: 1_000 },
    ...policy,
    async execute({ call }, { idempotencyKey, attempt, signal }) {
      const send = (): Promise<Response> =>
        fetch(`${toolsUrl}/${name}/${call}`, {
          method: 'POST',
          headers: {
            'idempotency-key': plants.includes('ignored-key') ? randomUUID() : idempotencyKey,
            'x-attempt': String(attempt),
            'x-worker': String(process.pid),
          },
          signal: plants.includes('deaf-tool') ? undefined : signal,
        });
      if (plants.includes('hidden-retry') && maxAttempts === 1) await (await send()).text();
      const response = await send();
      const receipt = await response.text();
      if (!response.ok) throw new Error(`HTTP ${response.status}`);
      return receipt;
    },
  });
}

const model = createOpenAI({ baseURL: providerUrl, apiKey: 'stand-in', fetch: labelled }).chat('chaos');
const worker = await createWorker({
  runtime: createRuntime({
    models: { chaos: { model, price: PRICE, idleTimeout: '3s' } },
    tools: [
      remote('write', {}),
      remote('charge', { maxAttempts: 1 }),
      remote('lookup', { local: true }),
      remote('refund', { needsApproval: !plants.includes('no-approval') }),
    ],
  }),
  address,
  bundlePath,
  streamBus: redisUrl ? new RedisStreamBus(redisUrl) : undefined,
  shutdownGraceTime: '500ms',
});
const running = worker.run();
process.send!('ready');
await running;
process.exit();
