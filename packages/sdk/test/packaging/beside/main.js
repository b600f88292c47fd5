// An app that uses Perdure and its own version of Temporal. Its arguments are a server, and what to import, in order.
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';

const [address, ...names] = process.argv.slice(2);
for (const name of names) await import(name);

const { tool } = await import('@perdure/sdk');
const { createTestApp } = await import('@perdure/sdk/testing');
const { Client, Connection } = await import('@temporalio/client');
const { z } = await import('zod');

const connection = await Connection.connect({ address });
const own = new Client({ connection });
const tools = [tool({ name: 'double', input: z.object({ n: z.number() }), execute: ({ n }) => n * 2 })];
const app = await createTestApp({ address, workflowsPath: new URL('workflows.js', import.meta.url), tools });
const run = await app.client().start('double', { input: { n: 21 } });
const seen = { result: await run.result() };
const handle = own.workflow.getHandle(run.id);
seen.status = (await handle.describe()).status.name;
seen.hasHistory = (await handle.fetchHistory()).events.length > 0;

if (names.includes('@temporalio/worker')) {
  const { NativeConnection, Worker } = await import('@temporalio/worker');
  const native = await NativeConnection.connect({ address });
  const taskQueue = randomUUID();
  const worker = await Worker.create({
    connection: native,
    taskQueue,
    workflowsPath: fileURLToPath(new URL('own-workflows.cjs', import.meta.url)),
    activities: { greet: async (name) => `${name}: ${await app.run('double', { n: 4 })}` },
  });
  seen.greeting = await worker.runUntil(
    own.workflow.execute('greet', { taskQueue, workflowId: taskQueue, args: ['Ada'] }),
  );
  await native.close();
}
await app.close();
await connection.close();
console.log(`\n${JSON.stringify(seen)}`);
