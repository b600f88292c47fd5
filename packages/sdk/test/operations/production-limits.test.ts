import { ConfigurationError, DevServerError } from '@perdure/sdk';
import { createTestApp, startDevServer } from '@perdure/sdk/testing';
import { expect, test } from 'vitest';
import { address, rejection, temporalAt } from '../support/harness.js';

test("a test app with production's limits refuses what production would", async () => {
  await using app = await createTestApp({ limits: 'production' });
  const { workflow } = temporalAt(app.address);
  const start = (workflowId, memo) => workflow.start('idle', { workflowId, taskQueue: 'nobody', memo });

  await start('x'.repeat(255), { note: 'x'.repeat(40_000) });
  expect((await rejection(start('large', { note: 'x'.repeat(41_000) }))).cause.message).toMatch(/memo size/i);
  expect((await rejection(start('x'.repeat(256)))).cause.message).toMatch(/exceeds.*length|length exceeds/);
});

test('limits that are unknown, or that cannot be applied, are refused', async () => {
  const unknown = await rejection(startDevServer({ limits: 'cloud' }));
  expect(unknown).toBeInstanceOf(DevServerError);
  expect(unknown.message).toMatch(/limits option cannot be 'cloud'.*'production' or 'dev'/);

  const misplaced = await rejection(createTestApp({ address, limits: 'production' }));
  expect(misplaced).toBeInstanceOf(ConfigurationError);
  expect(misplaced.message).toMatch(/Give them to startDevServer/);
});
