// What earlier releases stored must open in this one. A recording is made once, and is never made again.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { filePayloadStore } from '@perdure/sdk';
import { replayHistories, startDevServer } from '@perdure/sdk/testing';
import { expect, test } from 'vitest';
import { toPlainJson } from '../../dist/protocol/util/values.js';
import { collect, temporalAt, testApp } from '../support/harness.js';
import { SERVER_CONFIG } from '../support/server-config.js';
import { clientOver, historiesOf, toArchived } from './archive.js';
import { KEY, recordingRuntime, SCENARIOS } from './scenarios.js';

const workflowsPath = new URL('workflows.ts', import.meta.url);
const payloadStore = filePayloadStore(new URL('payloads', import.meta.url));
const settings = { payloadStore, encryption: KEY };

const plain = (value) => JSON.parse(JSON.stringify(toPlainJson(value)));

/** All that a user can read of a run. */
async function readAll(run) {
  return plain({
    events: await collect(run.stream()),
    state: await run.getState(),
    result: await run.result().catch(({ name, message }) => ({ name, message })),
    messages: await run.messages().catch(({ name }) => name),
    topic: await collect(run.topic('log').subscribe()),
  });
}

/** Events have an order only within their run. */
function byRun(events) {
  const runs = {};
  for (const { cursor: _, ...event } of events) (runs[event.runId] ??= []).push(event);
  return runs;
}

async function record({ play, rollsOver, encryption }) {
  const limit = rollsOver && { 'limit.historyCount.suggestContinueAsNew': 30 };
  await using server = await startDevServer({
    dynamicConfig: { ...SERVER_CONFIG, ...limit },
    searchAttributes: { Stage: 'Keyword' },
  });
  const runtime = recordingRuntime();
  const app = await testApp({
    ...runtime.options,
    address: server.address,
    workflowsPath,
    payloadStore,
    encryption,
  });
  const handles = await play(app.client(), runtime);
  await Promise.allSettled(handles.map((run) => run.result()));
  await app.close();
  // The server's list lags behind.
  await setTimeout(2_000);

  const temporal = temporalAt(server.address);
  const executions = [];
  const listed = await temporal.workflowService.listWorkflowExecutions({ namespace: 'default' });
  for (const {
    execution: { workflowId, runId },
  } of listed.executions) {
    const { events } = await temporal.workflow.getHandle(workflowId, runId).fetchHistory();
    executions.push({ workflowId, runId, events: events.map(toArchived) });
  }
  const startOf = ({ events: [{ eventTime }] }) => Number(eventTime.seconds) + (eventTime.nanos ?? 0) / 1e9;
  executions.sort((a, b) => startOf(a) - startOf(b));
  const client = clientOver({ executions }, settings);
  const runs = {};
  for (const { id } of handles) runs[id] = await readAll(client.getHandle(id));
  return { runs, executions };
}

async function archiveOf(name) {
  const file = new URL(`${name}.json`, import.meta.url);
  if (!existsSync(file) && process.env.CI !== 'true')
    writeFileSync(file, `${JSON.stringify(await record(SCENARIOS[name]))}\n`);
  return JSON.parse(readFileSync(file, 'utf8'));
}

test.for(Object.keys(SCENARIOS))(
  'the recording "%s" reads as it did, also from its cursors',
  async (name) => {
    const archive = await archiveOf(name);
    const client = clientOver(archive, settings);
    for (const [id, { events, ...rest }] of Object.entries(archive.runs)) {
      const now = await readAll(client.getHandle(id));
      // A later release may add fields.
      expect({ ...now, events: byRun(now.events) }).toMatchObject({ ...rest, events: byRun(events) });
      for (const [index, { cursor: after }] of events.entries()) {
        const later = plain(await collect(client.getHandle(id).stream({ after })));
        expect(byRun(later)).toMatchObject(byRun(events.slice(index + 1)));
      }
    }
  },
);

test('every recorded history replays', async () => {
  const histories = (await Promise.all(Object.keys(SCENARIOS).map(archiveOf))).flatMap(historiesOf);
  const results = await replayHistories({ histories, workflowsPath, ...settings });
  expect(results).toEqual(histories.map(({ workflowId }) => ({ workflowId })));
});
