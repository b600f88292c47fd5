import { UnsupportedFormatError } from '@perdure/sdk/client';
import { type Database, sql, type Statement } from './database.js';

/** The nth migration brings a database to version n. A released migration is never changed. */
export const MIGRATIONS: Statement[][] = [
  [
    sql`create table perdure_eval.runs (
      serial bigint generated always as identity primary key,
      key text not null,
      started_at timestamptz not null,
      finished_at timestamptz not null,
      task_queue text not null,
      user_id text,
      definition text not null,
      kind text not null,
      variant text not null,
      status text not null,
      cost_usd double precision not null,
      latency_ms double precision not null,
      record json not null,
      unique (key, started_at)
    )`,
    sql`create index on perdure_eval.runs (definition, finished_at)`,
    sql`create index on perdure_eval.runs (finished_at)`,
    sql`create table perdure_eval.redacted_queues (
      namespace text,
      task_queue text,
      primary key (namespace, task_queue)
    )`,
    sql`create table perdure_eval.datasets (
      id integer generated always as identity primary key,
      name text not null,
      version integer,
      size integer not null default 0,
      source text not null,
      created_at timestamptz not null default now(),
      unique (name, version)
    )`,
    sql`create table perdure_eval.cases (
      dataset_id integer references perdure_eval.datasets on delete cascade,
      position integer,
      id text not null,
      record json not null,
      primary key (dataset_id, position),
      unique (dataset_id, id)
    )`,
    sql`create table perdure_eval.experiments (
      id text primary key,
      key text not null unique,
      dataset_id integer not null references perdure_eval.datasets on delete cascade,
      setup json not null,
      limits json not null default '{}',
      status text not null default 'open',
      started_at timestamptz not null default now()
    )`,
    sql`create table perdure_eval.spend (
      experiment_id text references perdure_eval.experiments on delete cascade,
      counter text,
      amount double precision not null,
      primary key (experiment_id, counter)
    )`,
    sql`create table perdure_eval.repeats (
      experiment_id text references perdure_eval.experiments on delete cascade,
      trial_id text,
      call text,
      step_id text,
      number integer not null,
      primary key (trial_id, call, step_id)
    )`,
    sql`create table perdure_eval.trials (
      experiment_id text references perdure_eval.experiments on delete cascade,
      position integer,
      variant text,
      is_changed boolean not null,
      record json not null,
      primary key (experiment_id, position, variant)
    )`,
  ],
];

/** Any number will do, as long as every release takes the same. */
const LOCK = sql`select pg_advisory_xact_lock(7370657264)`;

/** Brings the database to this release's version. Any number of processes may do so at once. */
export async function migrate(database: Database, migrations = MIGRATIONS): Promise<void> {
  const version = await versionOf(database);
  if (version > migrations.length) throw new UnsupportedFormatError('The eval database', version);
  if (version === migrations.length) return;
  const setUp = [
    sql`create schema if not exists perdure_eval`,
    sql`create table if not exists perdure_eval.migrations (
      version integer primary key,
      applied_at timestamptz not null default now()
    )`,
  ];
  try {
    await database.run(
      LOCK,
      ...(version === 0 ? setUp : []),
      sql`insert into perdure_eval.migrations (version) values (${version + 1})`,
      ...migrations[version]!,
    );
  } catch (error) {
    // Otherwise another process got there first.
    if ((await versionOf(database)) === version) throw error;
  }
  await migrate(database, migrations);
}

/** It only reads, so a role that may not change the schema can use a database that is up to date. */
async function versionOf(database: Database): Promise<number> {
  const [table] = await database.run(sql`select to_regclass('perdure_eval.migrations')::text as name`);
  if (!table!.name) return 0;
  const [latest] = await database.run(sql`select max(version) as version from perdure_eval.migrations`);
  return latest!.version ?? 0;
}
