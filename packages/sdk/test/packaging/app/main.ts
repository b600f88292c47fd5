// A user's program, which compiles as ESM and as CommonJS. Its arguments are a server and the workflows file.
import { AgentRegistry, createApp, tool } from '@perdure/sdk';
import { InvalidInputError } from '@perdure/sdk/client';
import { createTestApp, scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { z } from 'zod';
import { quadruple } from './workflows.js';

const [address, workflowsPath] = process.argv.slice(2);

const double = tool({
  name: 'double',
  input: z.object({ n: z.number() }),
  execute: ({ n }) => n * 2,
});

const model = scriptedModel([
  ({ message }) => ({ toolCalls: [{ name: 'double', input: { n: Number(message) } }] }),
  ({ toolResults }) => ({ object: { doubled: toolResults[0].output } }),
]);

/** With no workflows file, the worker starts from the bundle that ships in the package. */
async function runAgent(): Promise<string> {
  const registered = agent('registered', { model, tools: [double] });
  const registry = new AgentRegistry().register(registered);
  const app = await createApp({ address, registry, taskQueue: crypto.randomUUID() });
  void (await app.createWorker()).run();
  const run = await app.client().start(registered, { input: { message: '21' } });
  const { reply } = await run.result();
  await app.close();
  return reply;
}

async function runWorkflow(): Promise<{ quadrupled: number; refusesBadInput: boolean }> {
  const app = await createTestApp({ address, workflowsPath, models: { main: model }, tools: [double] });
  const { quadrupled } = await app.run(quadruple, { n: 5 });
  // @ts-expect-error The schema's type reaches the caller.
  const refusal = await app.run(quadruple, { n: 'five' }).catch((error: unknown) => error);
  await app.close();
  return { quadrupled, refusesBadInput: refusal instanceof InvalidInputError };
}

async function main(): Promise<void> {
  const format = typeof require === 'function' ? 'commonjs' : 'module';
  const node = process.versions.node;
  console.log(JSON.stringify({ format, node, reply: await runAgent(), ...(await runWorkflow()) }));
}

void main();
