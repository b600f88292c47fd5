import { ConnectionError, createClient, ToolOutcomeUnknownError } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { steps } from '../fixtures/crash.js';
import { counter } from '../fixtures/systems.js';
import {
  address,
  collect,
  fileApp,
  fixture,
  gate,
  rejection,
  testApp,
  uniqueId,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';
import { cancellingFront } from '../support/tls-front.js';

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

test('a worker that wakes with an attempt that has timed out does not start it', async () => {
  const stubs = stubTools({
    first: {},
    second: {},
    once: { retry: { maxAttempts: 1 }, heartbeatTimeout: '1s' },
  });
  stubs.on('first');
  const calls = stubs.on('once');
  const [woken, dealtWith] = [gate(), gate()];
  const sleeper = ({ info }) => ({
    inbound: {
      async execute(input, next) {
        if (!info.activityId.endsWith('.once')) return next(input);
        await woken.opened;
        return next(input).finally(dealtWith.open);
      },
    },
  });
  const temporal = { interceptors: { activity: [sleeper] } };
  const frozen = await testApp({
    workflowsPath: fixture('crash.ts'),
    tools: stubs.tools,
    models: { main: scriptedModel([]) },
    temporal,
  });

  const run = await frozen.client().start(steps, { input: 'once' });
  expect(await rejection(run.result())).toBeInstanceOf(ToolOutcomeUnknownError);
  woken.open();
  await dealtWith.opened;
  expect(calls).toEqual([]);
});
