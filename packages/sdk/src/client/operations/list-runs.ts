import type { temporal } from '@temporalio/proto';
import { LRUCache } from 'lru-cache';
import type { Backend, Namespace } from '../../backend/backend.js';
import { wireTimeToMs } from '../../connection/wire-time.js';
import type { ExecutionAddress, HistoryReader } from '../../history/index.js';
import type { FinalStatus } from '../../protocol/api/events.js';
import {
  attributesOf,
  attributeValueCheck,
  type SearchAttributes,
} from '../../protocol/api/search-attributes.js';
import { hostPrefixOf } from '../../protocol/stored/ids.js';
import { CHANNEL_TYPE } from '../../protocol/stored/inbox.js';
import * as check from '../../protocol/util/checks.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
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

type ExecutionInfo = temporal.api.workflow.v1.IWorkflowExecutionInfo;
type Listing = Namespace & Pick<Backend, 'history'>;

/** How many runs of a page are looked up at once. */
const LOOKUPS_AT_ONCE = 20;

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

export async function* listRuns(backend: Listing, options: ListOptions = {}): AsyncGenerator<RunSummary> {
  // A run that continues as new while the pages are read may come twice.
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
  backend: Listing,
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
    runs: (await withoutSuperseded(backend.history, response.executions)).map(toSummary),
    token: response.nextPageToken?.length ? response.nextPageToken : undefined,
  };
}

/** A list holds every execution. One that a retry, a reset or a new session has followed no longer stands for its id. */
async function withoutSuperseded(history: HistoryReader, listed: ExecutionInfo[]): Promise<ExecutionInfo[]> {
  async function isNewest({ execution, status }: ExecutionInfo): Promise<boolean> {
    const { workflowId, runId } = execution!;
    const { running, completed } = TEMPORAL_STATUSES;
    if (status === running.Running || (status === completed.Completed && !hostPrefixOf(workflowId!)))
      return true;
    return (await unlessNotFound(history.latest(workflowId!)))?.executionId === runId;
  }
  const verdicts: boolean[] = [];
  for (let from = 0; from < listed.length; from += LOOKUPS_AT_ONCE)
    verdicts.push(...(await Promise.all(listed.slice(from, from + LOOKUPS_AT_ONCE).map(isNewest))));
  return listed.filter((_, index) => verdicts[index]);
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

function toSummary(info: ExecutionInfo): RunSummary {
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
