import type { temporal } from '@temporalio/proto';
import { LRUCache } from 'lru-cache';
import type { Namespace } from '../../backend/backend.js';
import { wireTimeToMs } from '../../connection/wire-time.js';
import type { ExecutionAddress } from '../../history/index.js';
import type { FinalStatus } from '../../protocol/api/events.js';
import {
  attributesOf,
  attributeValueCheck,
  type SearchAttributes,
} from '../../protocol/api/search-attributes.js';
import { CHANNEL_TYPE } from '../../protocol/stored/inbox.js';
import * as check from '../../protocol/util/checks.js';
import { tagOf } from '../../protocol/util/values.js';
import { assertOfType, ownAttributes, registeredTypes } from './search-attributes.js';
import { typedErrors } from './typed-errors.js';

/** `running` stands for every open run here. `getState()` tells whether one is waiting or interrupted. */
type ListedStatus = 'running' | FinalStatus;

/** A value, any of several, or a range that includes both its ends. A list attribute matches if it holds one. */
export type AttributeFilter =
  | string
  | number
  | boolean
  | Date
  | readonly string[]
  | { from?: number | Date; to?: number | Date };

export interface ListOptions {
  /** One definition, or several. */
  name?: string | readonly string[];
  status?: ListedStatus;
  /** By default the client's. */
  taskQueue?: string;
  /** The id of the schedule that started them. */
  schedule?: string;
  /** Each must match. */
  searchAttributes?: Record<string, AttributeFilter>;
}

export interface RunSummary {
  id: string;
  name: string;
  status: ListedStatus;
  startedAt: Date;
  finishedAt?: Date;
  /** Absent if it has none. */
  searchAttributes?: SearchAttributes;
}

const TEMPORAL_STATUSES: Record<ListedStatus, Record<string, number>> = {
  running: { Running: 1 },
  completed: { Completed: 2 },
  failed: { Failed: 3, TimedOut: 7 },
  cancelled: { Canceled: 4, Terminated: 5 },
};

const boundCheck: check.Check = (value) =>
  tagOf(value) === 'Date'
    ? attributeValueCheck(value)
    : check.must('a range of numbers or Dates', Number.isFinite)(value);
const rangeCheck = check.shape({ from: boundCheck, to: boundCheck });

const orderedCheck = check.must('a number or a date, to be filtered by a range', (type) =>
  [undefined, 'INT', 'DOUBLE', 'DATETIME'].includes(type as string),
);

// Temporal's SQL stores match the wrong runs, or none, for these, however they are escaped.
const matchableCheck = check.must(
  'text that Temporal can search for: not blank, with no backslash, double quote or control character, ' +
    'and no apostrophe at either end',
  (value) => typeof value !== 'string' || (value.trim() !== '' && !/[\\"\p{Cc}]|^'|'$/u.test(value)),
);

const listCheck = check.shape({
  name: (value) => check.listOf(check.name)([value].flat()),
  status: check.oneOf(...Object.keys(TEMPORAL_STATUSES)),
  taskQueue: check.name,
  schedule: check.name,
  searchAttributes: attributesOf((filter) =>
    (tagOf(filter) === 'Object' ? rangeCheck : attributeValueCheck)(filter),
  ),
});

export async function* listRuns(backend: Namespace, options: ListOptions = {}): AsyncGenerator<RunSummary> {
  // A retried run has a closed execution for each failed try, which comes later in the list.
  const seen = new LRUCache<string, true>({ max: 100_000 });
  let token: Uint8Array | undefined;
  do {
    const page = await fetchPage(backend, options, 200, token);
    for (const run of page.runs) {
      if (!seen.has(run.id)) yield run;
      seen.set(run.id, true);
    }
    token = page.token;
  } while (token);
}

/** One page for the gateway, whose API has no search attributes. */
export async function listPage(...given: Parameters<typeof fetchPage>): ReturnType<typeof fetchPage> {
  const { runs, token } = await fetchPage(...given);
  return { runs: runs.map(({ searchAttributes: _, ...run }) => run), token };
}

/** Every execution of the task queue that meets a condition: children, sessions and services too. */
export async function* listExecutions(
  { temporal: client, settings }: Namespace,
  condition: string,
): AsyncGenerator<ExecutionAddress> {
  const query = `${among('TaskQueue', [settings.taskQueue])} AND (${condition})`;
  // Not `workflow.list()`, which fails as a whole on one memo that it cannot decode.
  let nextPageToken: Uint8Array | undefined;
  do {
    const request = { namespace: settings.namespace, query, nextPageToken };
    const page = await typedErrors('any', () => client.workflowService.listWorkflowExecutions(request));
    for (const { execution } of page.executions)
      yield { workflowId: execution!.workflowId!, executionId: execution!.runId! };
    nextPageToken = page.nextPageToken;
  } while (nextPageToken?.length);
}

async function fetchPage(
  backend: Namespace,
  options: ListOptions,
  pageSize: number,
  nextPageToken?: Uint8Array,
): Promise<{ runs: RunSummary[]; token?: Uint8Array }> {
  check.assertInput('list()', listCheck, options);
  const { temporal: client, settings } = backend;
  const { name, status, schedule, taskQueue = settings.taskQueue } = options;
  const names = name === undefined ? undefined : [name].flat();
  if (names?.length === 0) return { runs: [] };
  const statuses = status ? [TEMPORAL_STATUSES[status]] : Object.values(TEMPORAL_STATUSES);
  const query = [
    among('TaskQueue', [taskQueue]),
    among('ExecutionStatus', statuses.flatMap(Object.keys)),
    'ParentWorkflowId IS NULL',
    `WorkflowType != '${CHANNEL_TYPE}'`,
    ...(names ? [among('WorkflowType', names)] : []),
    ...(schedule ? [among('TemporalScheduledById', [schedule])] : []),
    ...(await conditionsOf(backend, options.searchAttributes)),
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

async function conditionsOf(
  backend: Namespace,
  filters: ListOptions['searchAttributes'] = {},
): Promise<string[]> {
  const types = await registeredTypes(backend, Object.keys(filters));
  return Object.entries(filters).flatMap(([name, filter]) => {
    const type = types?.get(name);
    const compare = (operator: string, value: unknown): string => {
      check.assertInput(`the search attribute "${name}"`, matchableCheck, value);
      assertOfType(name, type === 'KEYWORD_LIST' ? 'KEYWORD' : type, value);
      return `\`${name}\` ${operator} ${literalOf(value)}`;
    };
    if (Array.isArray(filter)) return `(${filter.map((value) => compare('=', value)).join(' OR ')})`;
    if (tagOf(filter) !== 'Object') return compare('=', filter);
    check.assertInput(`the search attribute "${name}"`, orderedCheck, type);
    const { from, to } = filter as { from?: unknown; to?: unknown };
    return [
      ...(from === undefined ? [] : [compare('>=', from)]),
      ...(to === undefined ? [] : [compare('<=', to)]),
    ];
  });
}

function among(field: string, values: string[]): string {
  for (const value of values)
    check.assertInput(`listing by ${field} ${JSON.stringify(value)}`, matchableCheck, value);
  return `${field} IN (${values.map(literalOf).join(', ')})`;
}

function literalOf(value: unknown): string {
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  const text = typeof value === 'string' ? value : (value as Date).toISOString();
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}

function toSummary(info: temporal.api.workflow.v1.IWorkflowExecutionInfo): RunSummary {
  const [status] = Object.entries(TEMPORAL_STATUSES).find(([, codes]) =>
    Object.values(codes).includes(info.status!),
  )!;
  const searchAttributes = ownAttributes(info.searchAttributes);
  return {
    id: info.execution!.workflowId!,
    name: info.type!.name!,
    status: status as ListedStatus,
    startedAt: new Date(wireTimeToMs(info.startTime)),
    ...(info.closeTime && { finishedAt: new Date(wireTimeToMs(info.closeTime)) }),
    ...(Object.keys(searchAttributes).length > 0 && { searchAttributes }),
  };
}
