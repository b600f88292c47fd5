import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, type RunEvent } from '@perdure/sdk/client';
import { replayHistories } from '@perdure/sdk/testing';
import { Client, Connection } from '@temporalio/client';
import { workflowIdOf } from '../evidence.js';
import type { Cluster } from '../stage/cluster.js';
import type { World } from '../stage/world.js';

const READ_TIMEOUT_MS = 20_000;
const LIST_TRIES = 60;

/** Reads every watched run from its start, with a client that has seen nothing and has no Redis. */
export async function readRecorded({ evidence }: World, { address }: Cluster): Promise<void> {
  const client = await createClient({ address });
  const read = async (id: string): Promise<void> => {
    // A frozen worker's late `ctx.connect` opens a closed service anew, so a cursor names the instance.
    // Were the new one to handle a message, the tools' ledger would have a request of no recorded step.
    const first = id.startsWith('service:')
      ? evidence.views.find((view) => view.id === id)!.events[0]
      : undefined;
    const events: RunEvent[] = (evidence.recorded[id] = first ? [first] : []);
    const signal = AbortSignal.timeout(READ_TIMEOUT_MS);
    for await (const event of client.getHandle(id).stream({ after: first?.cursor, signal }))
      events.push(event);
  };
  const ids = [...new Set(evidence.views.map(({ id }) => id))];
  while (ids.length > 0) await Promise.all(ids.splice(0, 32).map(read));
  await client.close();
}

/** Replays every execution on the server. */
export async function replayAll(
  { evidence, plants }: World,
  { address, bundlePath }: Cluster,
): Promise<void> {
  const connection = await Connection.connect({ address });
  const { workflow } = new Client({ connection });
  const expected = Object.values(evidence.recorded).flatMap((events) =>
    events.map(({ runId }) => workflowIdOf(runId)),
  );
  const executions = new Map<string, { workflowId: string; runId: string }>();
  // The server's list lags behind, and more so after a restart.
  for (let tries = 0; tries < LIST_TRIES; tries++, await sleep(500)) {
    for await (const execution of workflow.list()) executions.set(execution.runId, execution);
    const listed = new Set([...executions.values()].map(({ workflowId }) => workflowId));
    if (expected.every((id) => listed.has(id))) break;
  }

  async function* histories() {
    for (const { workflowId, runId } of executions.values()) {
      const history = await workflow.getHandle(workflowId, runId).fetchHistory();
      const next = history.events!.at(-1)!.workflowExecutionContinuedAsNewEventAttributes?.newExecutionRunId;
      if (next) {
        executions.set(next, { workflowId, runId: next });
        evidence.rollovers++;
      }
      yield { workflowId, history };
    }
  }
  const changed = { workflowsPath: new URL('../stage/changed-workflows.ts', import.meta.url) };
  const code = plants.includes('changed-code') ? changed : { bundlePath };
  evidence.histories = await replayHistories({ ...code, histories: histories() });
  await connection.close();
}
