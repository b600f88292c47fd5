// What earlier releases stored must replay in this one. A recording is made once, and is never made again.
import { existsSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { replayHistories, startDevServer } from '@perdure/sdk/testing';
import { expect, test } from 'vitest';
import { temporalAt, testApp } from '../support/harness.js';
import { SERVER_CONFIG } from '../support/server-config.js';
import { clientOver, historiesOf, toArchived } from './archive.js';
import { archiveOf, fileOf, recordingNames, SETTINGS } from './recordings.js';
import { recordingRuntime, SCENARIOS } from './scenarios.js';
import { readAll } from './views.js';

const workflowsPath = new URL('workflows.ts', import.meta.url);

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
    payloadStore: SETTINGS.payloadStore,
    encryption,
  });
  const extras = {};
  const temporal = temporalAt(server.address);
  const handles = await play(app.client(), { ...runtime, temporal }, extras);
  await Promise.allSettled(handles.map((run) => run.result()));
  await app.close();
  // The server's list lags behind.
  await setTimeout(2_000);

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
  const client = clientOver({ executions }, SETTINGS);
  const runs = {};
  for (const { id } of handles) runs[id] = await readAll(client.getHandle(id));
  return { runs, ...extras, executions };
}

test.for(Object.keys(SCENARIOS))('the scenario "%s" has a recording', async (name) => {
  if (!existsSync(fileOf(name)) && process.env.CI !== 'true')
    writeFileSync(fileOf(name), `${JSON.stringify(await record(SCENARIOS[name]))}\n`);
  expect(recordingNames()).toContain(name);
});

test('every recorded history replays', async () => {
  const histories = recordingNames().map(archiveOf).flatMap(historiesOf);
  const results = await replayHistories({ histories, workflowsPath, ...SETTINGS });
  expect(results).toEqual(histories.map(({ workflowId }) => ({ workflowId })));
});
