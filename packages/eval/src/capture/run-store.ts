import { createHash } from 'node:crypto';
import { check, toMilliseconds } from '@perdure/sdk/internal';
import {
  type Database,
  fromJson,
  joined,
  json,
  PAGE_ROWS,
  sql,
  type Statement,
} from '../database/database.js';
import type { CapturedRun } from './captured-run.js';

/** A moment, or how long ago it was, such as `'7d'`. */
export type Time = Date | string;

export interface RunFilter {
  definition?: string;
  variant?: string;
  taskQueue?: string;
  /** As it is stored, after `redact`. */
  userId?: string;
  status?: CapturedRun['status'] | 'any';
  /** Only runs that finished at this time or later. */
  since?: Time;
  /** Only runs that finished before this time. */
  until?: Time;
}

/** Which run of which namespace a row is, whatever `redact` made of it. */
export interface RunIdentity {
  namespace: string;
  id: string;
  startedAt: Date;
  finishedAt: Date;
}

/** So many runs are listed, or put in a dataset, at most. */
export const MAX_RUNS = 1_000_000;

export const timeCheck = check.must("a Date, or how long ago it was, such as '7d'", (value) =>
  value instanceof Date
    ? !Number.isNaN(value.getTime())
    : typeof value === 'string' && !check.duration(value)[0],
);

export const filterChecks: Record<keyof RunFilter, check.Check> = {
  definition: check.name,
  variant: check.name,
  taskQueue: check.name,
  userId: check.text,
  status: check.oneOf('completed', 'failed', 'cancelled', 'any'),
  since: timeCheck,
  until: timeCheck,
};

export function dateOf(time: Time): Date {
  return time instanceof Date ? time : new Date(Date.now() - toMilliseconds(time, 'the time'));
}

/** The captured runs. */
export class RunStore {
  constructor(private readonly database: Database) {}

  /** Stores a run once. If the run is retried, its later end replaces the earlier end. */
  async save(identity: RunIdentity, run: CapturedRun): Promise<boolean> {
    const { taskQueue, userId, definition, kind, variant, status, costUsd, latencyMs } = run;
    const saved = await this.database.run(sql`
      insert into perdure_eval.runs as runs
        (key, started_at, finished_at, task_queue, user_id, definition, kind, variant, status,
          cost_usd, latency_ms, record)
      values (${keyOf(identity)}, ${identity.startedAt}, ${identity.finishedAt}, ${taskQueue},
        ${userId}, ${definition}, ${kind}, ${variant}, ${status}, ${costUsd}, ${latencyMs}, ${json(run)})
      on conflict (key, started_at) do update
        set (finished_at, variant, status, cost_usd, latency_ms, record) = (excluded.finished_at,
          excluded.variant, excluded.status, excluded.cost_usd, excluded.latency_ms, excluded.record)
        where excluded.finished_at > runs.finished_at
      returning 1`);
    return saved.length > 0;
  }

  async has(identity: Omit<RunIdentity, 'startedAt'>): Promise<boolean> {
    const rows = await this.database.run(sql`
      select 1 from perdure_eval.runs where key = ${keyOf(identity)} and finished_at >= ${identity.finishedAt}`);
    return rows.length > 0;
  }

  /** The newest first. With a `seed`, the `limit` takes a sample instead, which that seed always repeats. */
  async *list(
    filter: RunFilter,
    { limit = MAX_RUNS, seed, canRunAgain }: { limit?: number; seed?: string; canRunAgain?: true },
  ): AsyncGenerator<CapturedRun> {
    const newest = sql`finished_at desc, serial desc`;
    const chosen = await this.database.run(sql`
      select serial::text as chosen from (
        select serial, finished_at from perdure_eval.runs
        where ${conditionOf(filter)} ${canRunAgain ? sql`and kind <> 'service'` : sql``}
        order by ${seed === undefined ? newest : sql`md5(${seed}::text || key), serial`} limit ${limit}
      ) as runs order by ${newest}`);
    for (let start = 0; start < chosen.length; start += PAGE_ROWS) {
      const serials = chosen.slice(start, start + PAGE_ROWS).map((row) => sql`${row.chosen}::bigint`);
      const rows = await this.database.run(sql`
        select record::text from perdure_eval.runs where serial in (${joined(serials, sql`, `)}) order by ${newest}`);
      for (const { record } of rows) yield fromJson(record);
    }
  }

  /** Returns the number of runs deleted. */
  async delete(filter: RunFilter): Promise<number> {
    const [deleted] = await this.database.run(sql`
      with deleted as (delete from perdure_eval.runs where ${conditionOf(filter)} returning 1)
      select count(*)::integer from deleted`);
    return deleted!.count;
  }

  /** Remembers that a task queue's runs are redacted, so that nothing stores them whole by mistake. */
  async markRedacted(namespace: string, taskQueue: string): Promise<void> {
    await this.database.run(sql`
      insert into perdure_eval.redacted_queues values (${namespace}, ${taskQueue}) on conflict do nothing`);
  }

  async isRedacted(namespace: string, taskQueue: string): Promise<boolean> {
    const rows = await this.database.run(sql`
      select 1 from perdure_eval.redacted_queues where namespace = ${namespace} and task_queue = ${taskQueue}`);
    return rows.length > 0;
  }
}

/** A run's id may name a person, so it is kept only where `redact` sees it. */
function keyOf({ namespace, id }: Pick<RunIdentity, 'namespace' | 'id'>): string {
  return createHash('sha256')
    .update(JSON.stringify([namespace, id]))
    .digest('base64url');
}

function conditionOf({
  definition,
  variant,
  taskQueue,
  userId,
  status = 'any',
  since,
  until,
}: RunFilter): Statement {
  const conditions = [
    definition !== undefined && sql`definition = ${definition}`,
    variant !== undefined && sql`variant = ${variant}`,
    taskQueue !== undefined && sql`task_queue = ${taskQueue}`,
    userId !== undefined && sql`user_id = ${userId}`,
    status !== 'any' && sql`status = ${status}`,
    since !== undefined && sql`finished_at >= ${dateOf(since)}`,
    until !== undefined && sql`finished_at < ${dateOf(until)}`,
  ];
  return joined([sql`true`, ...conditions.filter((condition) => condition !== false)], sql` and `);
}
