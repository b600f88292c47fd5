import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { initEvaluation } from '@perdure/eval';
import { createRuntime } from '@perdure/sdk';
import { bundleFor, writeBundle } from '@perdure/sdk/internal/worker';
import { afterAll, onTestFinished } from 'vitest';
import {
  address,
  collect,
  fileProvider,
  keptWarnings,
  PRICE,
  tempDir,
  testApp,
} from '../../../sdk/test/support/harness.js';
import { stubTools } from '../../../sdk/test/support/stubs.js';

export const unique = (prefix) => `${prefix}-${randomUUID().slice(0, 8)}`;

/** Looks the order up that the message names, refunds it if it is broken, and repeats what the last tool gave. */
export function helps({ messages, last }, reply) {
  const message = messages.findLast(({ role }) => role === 'user').content;
  const order = /A-\d+/.exec(message)?.[0];
  const made = messages
    .slice(messages.findLastIndex(({ role }) => role === 'user'))
    .filter(({ role }) => role === 'tool');
  const refunds = /broken/.test(message) || /generous/.test(messages[0].content);
  if (order && made.length === 0) return reply.call('lookup', { order }).finish();
  if (order && made.length === 1 && refunds) return reply.call('refund', { order }).finish();
  return `Heard: ${last}`;
}

/** What the tests of one database share: a provider, tools, the code, and the options that name the database. */
export async function createWorld(database) {
  const provider = await fileProvider();
  const stubs = stubTools({ lookup: { retry: { maxAttempts: 1 } }, refund: { needsApproval: true } });
  const models = Object.fromEntries(
    ['main', 'cheap', 'judge'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  );
  const runtime = createRuntime({ models, tools: stubs.tools, exec: { allow: ['touch'] } });
  const bundlePath = join(tempDir(afterAll), 'bundle.js');
  await writeBundle(
    bundlePath,
    await bundleFor({ workflowsPath: new URL('../fixtures/workflows.ts', import.meta.url) }),
  );
  const reader = initEvaluation({ ...database, enabled: false });
  afterAll(() => reader.close());

  return {
    database,
    provider,
    stubs,
    reader,
    code: { runtime, bundlePath, address },
    /** Resets the script and the tools, and gives their calls from now on. */
    reset: () => ({
      requests: provider.script('main', helps),
      lookups: stubs.on('lookup', ({ order }) => ({ order, status: 'delivered' })),
      refunds: stubs.on('refund', () => 'refunded'),
    }),
    /** An app whose warnings are kept. */
    async app(options) {
      const { warnings, logger } = keptWarnings();
      const app = await testApp({ runtime, bundlePath, logger, ...options });
      return { ...app, warnings };
    },
    /** Captures for the rest of the test, under a variant of its own. */
    capture(options) {
      const variant = unique('variant');
      const evaluation = initEvaluation({ ...database, defaultVariantName: variant, ...options });
      onTestFinished(() => evaluation.close());
      async function captured(filter) {
        await evaluation.flush();
        return (await collect(evaluation.runs({ variant, ...filter }))).reverse();
      }
      return { ...evaluation, variant, captured };
    },
  };
}

/** Answers each approval, and gives the result. */
export async function answering(run, approved = true) {
  for await (const event of run.stream())
    if (event.type === 'approval-request')
      await (approved ? run.approve(event.approvalId) : run.deny(event.approvalId, { reason: 'No.' }));
  return run.result();
}
