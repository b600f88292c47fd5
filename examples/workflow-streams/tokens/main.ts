import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { AgentRegistry, createApp, pipeStreamToResponse } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { chooseModel } from '../../shared/model.js';
import { ensureTemporal } from '../../shared/temporal.js';
import { flaky } from './flaky.js';
import { view } from './viewer.js';

await ensureTemporal();

const explainer = agent('explainer', { model: 'fast', instructions: 'Answer in one sentence.' });
const fast = chooseModel('The Moon pulls harder on the near side of the Earth than on the far side.');

// Tokens use no topic and never enter history. In one app they go from worker to client through memory.
await using app = await createApp({
  models: { fast: { ...fast, model: flaky(fast.model) } },
  registry: new AgentRegistry().register(explainer),
  taskQueue: 'streams-tokens',
});
const worker = await app.createWorker();
void worker.run();

const run = await app.client().start(explainer, { input: { message: 'Why are there tides?' } });

await using server = createServer((request, response) => {
  const after = request.headers['last-event-id'] as string | undefined;
  void pipeStreamToResponse(run.stream({ after }), response);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const { address, port } = server.address() as AddressInfo;
const url = `http://${address}:${port}`;
console.log(`Events: ${url}\n`);

const screen = await view(url);
const { reply } = await run.result();
console.log(`\n\nOn screen: ${screen}\nRecorded:  ${reply}`);
