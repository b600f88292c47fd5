import { createTestApp, replayHistories } from '@perdure/sdk/testing';
import { Client, Connection } from '@temporalio/client';
import proto from '@temporalio/proto';
import { afterAll, expect, inject, onTestFinished } from 'vitest';
import { withSharedBundle } from './bundles.js';
import { startProvider } from './provider.js';
import { startServer } from './start-server.js';

export { collect, gate, noise, rejection, tempDir, uniqueId, untilAborted } from './basics.js';

export const address = inject('address');

export const fixture = (name) => new URL(`../fixtures/${name}`, import.meta.url);

/** A dollar for each million tokens in, and ten for each million out: a plain answer costs $0.0002. */
export const PRICE = { input: 1, output: 10 };

/** Temporal's own client, to look at what Perdure did. */
export const temporal = temporalAt(address);

export function temporalAt(at) {
  const channelArgs = { 'grpc.max_receive_message_length': -1 };
  return new Client({ connection: Connection.lazy({ address: at, channelArgs }) });
}

/** A server for one test file, which suggests continue-as-new after a few steps. */
export async function restlessServer(events = 40) {
  const server = await startServer(inject('project'), { 'limit.historyCount.suggestContinueAsNew': events });
  afterAll(() => server.close());
  return server;
}

export async function fileProvider() {
  const provider = await startProvider();
  afterAll(() => provider.close());
  return provider;
}

/** An app for a whole test file. Afterwards its histories must replay. */
export async function fileApp(given) {
  const options = await withSharedBundle(given);
  const app = await createTestApp({ address, ...options });
  afterAll(async () => {
    await app.close();
    await expectReplays(app, options);
  });
  return app;
}

/** An app for one test. */
export async function testApp(options) {
  const app = await createTestApp({ address, ...(await withSharedBundle(options)) });
  onTestFinished(() => app.close());
  return app;
}

async function expectReplays(app, { workflowsPath, bundlePath, payloadStore, temporal: passed }) {
  const client = temporalAt(app.address);
  const { taskQueue } = app;
  const listed = client.workflow.list({ query: `TaskQueue = '${taskQueue}'` });
  async function* histories() {
    for await (const { workflowId, runId } of listed) {
      const history = await client.workflow
        .getHandle(workflowId, runId)
        .fetchHistory()
        .catch(() => undefined);
      if (history) yield { workflowId, history };
    }
  }
  const results = await replayHistories({
    histories: histories(),
    workflowsPath,
    bundlePath,
    payloadStore,
    temporal: passed,
  });
  expect(results.filter(({ error }) => error)).toEqual([]);
}

export async function historyOf(id, executionId) {
  return (await temporal.workflow.getHandle(id, executionId).fetchHistory()).events;
}

/** All the bytes of a history, to search. */
export async function historyText(id) {
  const { History } = proto.temporal.api.history.v1;
  return Buffer.from(History.encode({ events: await historyOf(id) }).finish()).toString();
}

/** Deletes an execution's history, as the namespace's retention would. */
export async function expire(workflowId, runId, client = temporal) {
  const workflowExecution = { workflowId, runId };
  await client.workflowService.deleteWorkflowExecution({ namespace: 'default', workflowExecution });
  const describe = () => client.workflow.getHandle(workflowId, runId).describe();
  await expect.poll(() => describe().catch(({ name }) => name)).toBe('WorkflowNotFoundError');
}

/** Reads a stream in the background, so that a test can watch it grow. */
export function watch(stream) {
  const events = [];
  const done = (async () => {
    for await (const event of stream) events.push(event);
    return events;
  })();
  done.catch(() => {});
  return { events, done, text: () => shownText(events) };
}

/** What a viewer has on screen: each step's text deltas since its last reset. */
export function textsByStep(events) {
  const texts = new Map();
  for (const { type, stepId, delta } of events) {
    if (type === 'step-reset') texts.set(stepId, '');
    if (type === 'text-delta') texts.set(stepId, (texts.get(stepId) ?? '') + delta);
  }
  return texts;
}

export const shownText = (events) => [...textsByStep(events).values()].join('');

export const ofType = (events, type) => events.filter((event) => event.type === type);

export async function untilStatus(run, status) {
  await expect.poll(async () => (await run.getState()).status, { interval: 100 }).toBe(status);
  return run.getState();
}

/** A logger that keeps its warnings, but for the one that a busy machine causes. */
export function keptWarnings() {
  const warnings = [];
  const warn = (text) => void (text.startsWith('No worker has picked up') || warnings.push(text));
  return { warnings, logger: { warn } };
}
