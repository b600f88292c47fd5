// Everything in one process. In production the worker, the gateway and the page would each have their own.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createApp } from '@perdure/sdk';
import { createGateway, toNodeListener } from '@perdure/sdk/http';
import { createServer as createViteServer } from 'vite';
import { lookupOrder, refundOrder } from '../customer-support/tools.js';
import { chooseModel } from '../shared/model.js';
import { ensureTemporal } from '../shared/temporal.js';
import { pageConfig } from './page-config.js';
import { script } from './script.js';

await ensureTemporal();

const app = await createApp({
  models: { fast: chooseModel(script, { delay: 70 }) },
  tools: [lookupOrder, { ...refundOrder, needsApproval: true }],
  workflowsPath: new URL('./workflows.ts', import.meta.url),
  taskQueue: 'react-hitl-ui',
});
const worker = await app.createWorker();
void worker.run();

// Whoever can load the page has this token. An app with real users gives `authorize` instead.
const accessToken = randomUUID();
const gateway = createGateway({
  client: app.client(),
  workflows: ['supportAgent', 'resolveComplaint'],
  accessToken,
});
const server = createServer(toNodeListener(gateway)).listen(0, '127.0.0.1');
await once(server, 'listening');
const gatewayUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
console.log(`Gateway: ${gatewayUrl}`);

const page = await createViteServer(pageConfig({ gatewayUrl, accessToken }));
await page.listen();
console.log(`\nOpen ${page.resolvedUrls?.local[0]} and reload it in mid-answer. Press Ctrl-C to stop.`);
