import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestApp } from '@perdure/sdk/testing';
import { script } from './script.js';
import { refund } from './tools.js';
import { support } from './workflows.js';

test('refunds an order once a person approves', async (t) => {
  // A real Temporal server, with production's limits, and a worker. Only the model is scripted.
  const app = await createTestApp({
    agents: [support],
    models: { main: script },
    tools: [refund],
    limits: 'production',
  });
  t.after(() => app.close());

  const run = await app.client().start(support, { input: { message: 'Please refund order A-1001' } });
  const asked = [];
  for await (const event of run.stream()) {
    if (event.type !== 'approval-request') continue;
    asked.push(event.input);
    await run.approve(event.approvalId);
  }

  assert.deepEqual(asked, [{ orderId: 'A-1001' }]);
  assert.equal((await run.result()).reply, 'Order A-1001 is refunded.');
});
