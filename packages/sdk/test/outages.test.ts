import { ConnectionError, createClient } from '@perdure/sdk';
import { describe, expect, onTestFinished, test } from 'vitest';
import { counter } from './fixtures/systems.js';
import { address, collect, fileApp, fixture, rejection, uniqueId } from './support/harness.js';
import { cancellingFront } from './support/tls-front.js';

const app = await fileApp({ workflowsPath: fixture('systems.ts') });

async function setUp() {
  const cancelled = new Set();
  const front = await cancellingFront(address, cancelled);
  const client = await createClient({ address: front, taskQueue: app.taskQueue });
  onTestFinished(() => client.close());
  return { cancelled, ref: await client.connect(counter, { id: uniqueId() }) };
}

describe('a call that the server cancels, as it may at a deadline', () => {
  test('is made again to deliver a message', async () => {
    const { cancelled, ref } = await setUp();
    cancelled.add('UpdateWorkflowExecution');
    await ref.send.add({ n: 1 });
    expect(cancelled.size).toBe(0);
    expect(await ref.ask.total()).toBe(1);
  });

  test('ends no stream', async () => {
    const { cancelled, ref } = await setUp();
    const run = await ref.send.add({ n: 1 });
    cancelled.add('GetWorkflowExecutionHistory');
    expect((await collect(run.stream())).at(-1)).toMatchObject({ type: 'run-finish', status: 'completed' });
    expect(cancelled.size).toBe(0);
  });

  test('is a ConnectionError where the caller must try again', async () => {
    const { cancelled, ref } = await setUp();
    cancelled.add('SignalWorkflowExecution');
    expect(await rejection(ref.signal.news('hi'))).toBeInstanceOf(ConnectionError);
  });
});
