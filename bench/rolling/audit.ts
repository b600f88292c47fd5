import { Client, Connection } from '@temporalio/client';

const GOOD_STATUSES = ['RUNNING', 'COMPLETED', 'CONTINUED_AS_NEW'];

export interface Audit {
  executions: number;
  /** How many executions went from a worker of one version to one of the other, as in `released → new`. */
  handOvers: Record<string, number>;
  /** Workflow tasks that a worker could not do, by its version and its message. Temporal offers them again. */
  failedTasks: Record<string, number>;
  /** Executions that failed, timed out or were terminated. */
  problems: string[];
}

/** Reads every history with Temporal's own client, which depends on neither version. */
export async function audit(address: string): Promise<Audit> {
  const connection = await Connection.connect({ address });
  const { workflow } = new Client({ connection });
  const found: Audit = { executions: 0, handOvers: {}, failedTasks: {}, problems: [] };
  const count = (counts: Record<string, number>, key: string) => (counts[key] = (counts[key] ?? 0) + 1);
  try {
    for await (const { workflowId, runId } of workflow.list()) {
      const handle = workflow.getHandle(workflowId, runId);
      const { status } = await handle.describe();
      found.executions++;
      if (!GOOD_STATUSES.includes(status.name)) found.problems.push(`${workflowId} is ${status.name}.`);

      const handOvers = new Set<string>();
      let last: string | undefined;
      for (const event of (await handle.fetchHistory()).events ?? []) {
        const version = event.workflowTaskStartedEventAttributes?.identity?.split('-')[0];
        if (version && last && version !== last) handOvers.add(`${last} → ${version}`);
        last = version ?? last;
        const message = event.workflowTaskFailedEventAttributes?.failure?.message;
        if (message) count(found.failedTasks, `${last}: ${message.slice(0, 120)}`);
      }
      for (const handOver of handOvers) count(found.handOvers, handOver);
    }
  } finally {
    await connection.close();
  }
  return found;
}
