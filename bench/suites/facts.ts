import { fileURLToPath } from 'node:url';
import { type DevServerOptions, startDevServer } from '@perdure/sdk/testing';
import { Client, Connection } from '@temporalio/client';
import { bundleWorkflowCode, DefaultLogger, NativeConnection, Worker } from '@temporalio/worker';
import { freePort } from '../../packages/sdk/test/support/ports.js';
import { readCounters } from '../support/server-metrics.js';
import { until } from '../support/waiting.js';

const FACT_BYTES = 130_000;
const REPEATS = 10;
const EVENTS_OF_TWO_TASKS = 9;
const TASK_QUEUE = 'facts';

/** What a fact of 130 KB adds to a workflow, in each way to record it, by the server's own counts. */
export default async function facts() {
  const { code } = await bundleWorkflowCode({
    workflowsPath: fileURLToPath(new URL('../support/fact-workflows.ts', import.meta.url)),
    logger: new DefaultLogger('ERROR'),
  });
  return [
    ...(await measure(code, 'production', {
      split: 'split over memo updates',
      marker: 'a marker and one memo update',
    })),
    ...(await measure(code, 'dev', { whole: 'one memo update, with no limit' })),
  ];
}

/** @param ways A title for each workflow type. */
async function measure(code: string, limits: DevServerOptions['limits'], ways: Record<string, string>) {
  const metricsPort = await freePort();
  await using server = await startDevServer({ limits, metricsPort });
  const client = new Client({ connection: await Connection.connect({ address: server.address }) });
  const connection = await NativeConnection.connect({ address: server.address });
  const worker = await Worker.create({
    connection,
    taskQueue: TASK_QUEUE,
    workflowBundle: { code },
    activities: { echo: async (fact: string) => fact },
  });
  try {
    return await worker.runUntil(async () => {
      const base = await costOf('nothing', client, metricsPort);
      const rows = [];
      for (const [type, way] of Object.entries(ways)) {
        const cost = Object.entries(await costOf(type, client, metricsPort));
        const added = cost.map(([name, total]) => [name, Math.round((total - base[name]!) / REPEATS)]);
        rows.push({ way, ...Object.fromEntries(added) });
      }
      return rows;
    });
  } finally {
    await Promise.all([connection.close(), client.connection.close()]);
  }
}

/** The totals for `REPEATS` workflows of one type. */
async function costOf(type: string, client: Client, metricsPort: number): Promise<Record<string, number>> {
  const before = await readCounters(metricsPort);
  let [events, bytes] = [0, 0];
  for (let repeat = 0; repeat < REPEATS; repeat++) {
    const workflowId = `${type.padEnd(8, '-')}${repeat}`;
    const handle = await client.workflow.start(type, {
      workflowId,
      taskQueue: TASK_QUEUE,
      args: [FACT_BYTES],
    });
    await until(60_000, `The second task of ${workflowId}`, async () => {
      const { status, historyLength, raw } = await handle.describe();
      if (status.name !== 'RUNNING') throw new Error(`${workflowId} is ${status.name}.`);
      return historyLength >= EVENTS_OF_TWO_TASKS && !raw.pendingWorkflowTask;
    });
    const { historyLength, historySize = 0 } = await handle.describe();
    events += historyLength;
    bytes += historySize;
  }
  const after = await readCounters(metricsPort);
  const grown = (name: string, label: string): number => after(name, label) - before(name, label);
  return {
    'visibility writes': grown('visibility_persistence_requests', 'operation="UpsertWorkflowExecution"'),
    'history events': events,
    'history bytes': bytes,
    actions: grown('action', 'namespace="default"'),
  };
}
