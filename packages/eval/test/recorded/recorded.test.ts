// What earlier releases stored must open in this one. A recording is made once, and is never made again.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { exact, initEvaluation, judge } from '@perdure/eval';
import { createRuntime } from '@perdure/sdk';
import { toPlainJson } from '@perdure/sdk/internal';
import { replayHistories, scriptedModel, startDevServer } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { expect, test } from 'vitest';
import { historiesOf, toArchived } from '../../../sdk/test/recorded/archive.js';
import { collect, PRICE, tempDir, temporalAt, testApp } from '../../../sdk/test/support/harness.js';
import { stubTools } from '../../../sdk/test/support/stubs.js';
import { sql, Statement } from '../../dist/database/database.js';
import { connectEmbedded } from '../../dist/database/embedded/connect.js';
import { migrate, MIGRATIONS } from '../../dist/database/migrations.js';

/** Each before those that refer to it. */
const TABLES = ['runs', 'redacted_queues', 'datasets', 'cases', 'experiments', 'spend', 'trials'];
const tableOf = (name) => new Statement([`perdure_eval.${name}`], []);

/** All that a user can read. */
async function readAll({ runs, datasets, experiments }) {
  const report = await experiments.report('recorded');
  return toPlainJson({
    runs: await collect(runs()),
    datasets: await datasets.list(),
    cases: await collect(datasets.cases('recorded@1')),
    summary: report.summary,
    results: await collect(report.cases()),
  });
}

async function record() {
  await using server = await startDevServer();
  const { address } = server;
  const dbDir = tempDir();
  await using evaluation = initEvaluation({ dbDir, redact: (run) => run });
  const stubs = stubTools({ lookup: {} });
  stubs.on('lookup', () => ({ at: new Date(0), bytes: new Uint8Array([1]) }));
  const scripts = {
    main: [{ toolCalls: [{ name: 'lookup' }] }, 'Done'],
    judge: { object: { reason: 'Fine.', score: 1 } },
  };
  const models = Object.entries(scripts).map(([name, script]) => [
    name,
    { model: scriptedModel(script), price: PRICE },
  ]);
  const runtime = createRuntime({ models: Object.fromEntries(models), tools: stubs.tools });
  const app = await testApp({
    address,
    runtime,
    agents: [agent('helper', { model: 'main', tools: ['lookup'] })],
  });
  await app.run('helper', { message: 'Hi', userId: 'u' });
  await app.close();
  await evaluation.datasets.build('recorded');
  await evaluation.experiments.run({
    address,
    runtime,
    id: 'recorded',
    dataset: 'recorded',
    variants: { current: {}, brief: { instructions: 'Be brief.' } },
    metrics: { exact: exact(), fine: judge({ model: 'judge', rubric: 'It is fine.' }) },
    thresholds: { exact: { min: 1 } },
    budget: { maxCostUsd: 1 },
  });

  const database = connectEmbedded(dbDir);
  const tables = {};
  for (const name of TABLES)
    tables[name] = JSON.parse(
      (await database.run(sql`select json_agg(rows)::text as rows from ${tableOf(name)} as rows`))[0].rows,
    );
  await database.close();

  // The server's list lags behind.
  await setTimeout(2_000);
  const { workflow } = temporalAt(address);
  const executions = [];
  for await (const { workflowId, runId, taskQueue } of workflow.list()) {
    const { events } = await workflow.getHandle(workflowId, runId).fetchHistory();
    if (taskQueue.endsWith('.driver')) executions.push({ workflowId, runId, events: events.map(toArchived) });
  }
  return { tables, executions, read: await readAll(evaluation) };
}

test.for(MIGRATIONS.map((_, index) => index + 1))(
  'what version %i stored reads as it did, and its experiments replay',
  async (version) => {
    const file = new URL(`v${version}.json`, import.meta.url);
    if (!existsSync(file) && process.env.CI !== 'true')
      writeFileSync(file, `${JSON.stringify(await record())}\n`);
    const archive = JSON.parse(readFileSync(file, 'utf8'));

    const dbDir = tempDir();
    const database = connectEmbedded(dbDir);
    await migrate(database, MIGRATIONS.slice(0, version));
    for (const [name, rows] of Object.entries(archive.tables)) {
      await database.run(sql`insert into ${tableOf(name)} overriding system value
      select * from json_populate_recordset(null::${tableOf(name)}, ${JSON.stringify(rows)}::text::json)`);
    }
    await using evaluation = initEvaluation({ enabled: false, dbDir });
    // A later release may add fields.
    expect(await readAll(evaluation)).toMatchObject(archive.read);
    await database.close();

    const histories = historiesOf(archive);
    const results = await replayHistories({
      histories,
      bundlePath: new URL('../../dist/experiments/bundle.js', import.meta.url),
    });
    expect(results).toEqual(histories.map(({ workflowId }) => ({ workflowId })));
    expect(results).toHaveLength(4);
  },
);
