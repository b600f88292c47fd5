import type { temporal } from '@temporalio/proto';
import { LRUCache } from 'lru-cache';
import type { Link } from '../connection/link.js';
import * as check from '../protocol/checks.js';
import type { FinalStatus } from '../protocol/events.js';
import { CHANNEL_TYPE } from '../protocol/services.js';
import { typedErrors } from './typed-errors.js';

/** `running` stands for every open run here. `getState()` tells whether one is waiting or interrupted. */
type ListedStatus = 'running' | FinalStatus;

export interface ListOptions {
  /** One definition, or several. */
  name?: string | readonly string[];
  status?: ListedStatus;
  /** By default the client's. */
  taskQueue?: string;
}

export interface RunSummary {
  id: string;
  name: string;
  status: ListedStatus;
  startedAt: Date;
  finishedAt?: Date;
}

const TEMPORAL_STATUSES: Record<ListedStatus, Record<string, number>> = {
  running: { Running: 1 },
  completed: { Completed: 2 },
  failed: { Failed: 3, TimedOut: 7 },
  cancelled: { Canceled: 4, Terminated: 5 },
};

const listCheck = check.shape({
  name: (value) => check.listOf(check.name)([value].flat()),
  status: check.oneOf(...Object.keys(TEMPORAL_STATUSES)),
  taskQueue: check.name,
});

export async function* listRuns(link: Link, options: ListOptions = {}): AsyncGenerator<RunSummary> {
  // A retried run has a closed execution for each failed try, which comes later in the list.
  const seen = new LRUCache<string, true>({ max: 100_000 });
  let token: Uint8Array | undefined;
  do {
    const page = await listPage(link, options, 200, token);
    for (const run of page.runs) {
      if (!seen.has(run.id)) yield run;
      seen.set(run.id, true);
    }
    token = page.token;
  } while (token);
}

export async function listPage(
  { temporal: client, settings }: Link,
  options: ListOptions,
  pageSize: number,
  nextPageToken?: Uint8Array,
): Promise<{ runs: RunSummary[]; token?: Uint8Array }> {
  check.assertInput('list()', listCheck, options);
  const { name, status, taskQueue = settings.taskQueue } = options;
  const names = name === undefined ? undefined : [name].flat();
  if (names?.length === 0) return { runs: [] };
  const statuses = status ? [TEMPORAL_STATUSES[status]] : Object.values(TEMPORAL_STATUSES);
  const query = [
    among('TaskQueue', [taskQueue]),
    among('ExecutionStatus', statuses.flatMap(Object.keys)),
    'ParentWorkflowId IS NULL',
    `WorkflowType != '${CHANNEL_TYPE}'`,
    ...(names ? [among('WorkflowType', names)] : []),
  ].join(' AND ');
  const response = await typedErrors('any', () =>
    client.workflowService.listWorkflowExecutions({
      namespace: settings.namespace,
      query,
      pageSize,
      nextPageToken,
    }),
  );
  return {
    runs: response.executions.map(toSummary),
    token: response.nextPageToken?.length ? response.nextPageToken : undefined,
  };
}

function among(field: string, values: string[]): string {
  return `${field} IN (${values.map((value) => `'${value.replace(/['\\]/g, '\\$&')}'`).join(', ')})`;
}

function toSummary(info: temporal.api.workflow.v1.IWorkflowExecutionInfo): RunSummary {
  const [status] = Object.entries(TEMPORAL_STATUSES).find(([, codes]) =>
    Object.values(codes).includes(info.status!),
  )!;
  const dateOf = (time: typeof info.startTime): Date =>
    new Date(Number(time!.seconds) * 1_000 + time!.nanos! / 1e6);
  return {
    id: info.execution!.workflowId!,
    name: info.type!.name!,
    status: status as ListedStatus,
    startedAt: dateOf(info.startTime),
    ...(info.closeTime && { finishedAt: dateOf(info.closeTime) }),
  };
}
