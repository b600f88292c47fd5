import { randomBytes } from 'node:crypto';
import type { Budget } from '@perdure/sdk/client';
import { NO_SPEND, type Spend } from '@perdure/sdk/internal';
import {
  type Database,
  fromJson,
  joined,
  json,
  PAGE_ROWS,
  paged,
  type Row,
  sql,
  type Statement,
} from '../database/database.js';
import { ExperimentNotFoundError } from '../errors.js';
import type { Thresholds } from '../report/thresholds.js';
import type { TrialKey } from './names.js';
import type { CaseResult, ExperimentInfo, Trial } from './results.js';

/** What must stay the same for an experiment to go on. */
export interface Setup extends Pick<ExperimentInfo, 'variants' | 'metrics' | 'liveTools'> {
  definition?: string;
  matchByName: string[];
}

/** What may change each time that it is run. */
export interface Limits {
  budget?: Budget;
  thresholds?: Thresholds;
}

export interface StoredExperiment {
  info: ExperimentInfo;
  key: string;
  datasetId: number;
  setup: Setup;
  thresholds?: Thresholds;
}

const MAX_LISTED = 1_000;

export class ExperimentStore {
  constructor(private readonly database: Database) {}

  /** Does nothing if the id is taken. */
  async create(id: string, datasetId: number, setup: Setup): Promise<void> {
    await this.database.run(sql`
      insert into perdure_eval.experiments (id, key, dataset_id, setup)
      values (${id}, ${randomBytes(6).toString('hex')}, ${datasetId}, ${json(setup)}) on conflict (id) do nothing`);
  }

  async update(id: string, status: ExperimentInfo['status'], limits: Limits): Promise<void> {
    await this.database.run(
      sql`update perdure_eval.experiments set status = ${status}, limits = ${json(limits)} where id = ${id}`,
    );
  }

  /** With no id, the newest. */
  async find(id?: string): Promise<StoredExperiment> {
    const [found] = await this.#select(id === undefined ? sql`true` : sql`experiments.id = ${id}`, 1);
    if (!found) throw new ExperimentNotFoundError(id);
    return found;
  }

  /** The newest first. */
  async list(): Promise<ExperimentInfo[]> {
    return (await this.#select(sql`true`, MAX_LISTED)).map(({ info }) => info);
  }

  /** Returns the new total. */
  async addSpend(id: string, { usage, costUsd }: Spend): Promise<Spend> {
    const counters = Object.entries({ ...usage, costUsd }).map(
      ([counter, amount]) => sql`(${id}, ${counter}, ${amount})`,
    );
    const rows = await this.database.run(sql`
      insert into perdure_eval.spend as spend values ${joined(counters, sql`, `)}
      on conflict (experiment_id, counter) do update set amount = spend.amount + excluded.amount
      returning counter, amount`);
    return toSpend(Object.fromEntries(rows.map(({ counter, amount }) => [counter, amount])));
  }

  /** The trials with no result, from that case on. A case's variants run side by side, so that they pair up. */
  async pending({ info, datasetId }: StoredExperiment, from: number, limit: number): Promise<TrialKey[]> {
    const variants = info.variants.map(({ name }, index) => sql`(${name}::text, ${index}::integer)`);
    const rows = await this.database.run(sql`
      select cases.position, variants.number
      from perdure_eval.cases cross join (values ${joined(variants, sql`, `)}) as variants (name, number)
      where dataset_id = ${datasetId} and cases.position >= ${from} and not exists (
        select from perdure_eval.trials
        where experiment_id = ${info.id} and position = cases.position and variant = variants.name)
      order by 1, 2 limit ${limit}`);
    return rows.map(({ position, number }) => [position, number]);
  }

  /** As `Recordings.numberOf`. It is stored, so that a trial which goes on after a crash counts on. */
  async numberOf(id: string, trialId: string, call: string, stepId: string): Promise<number> {
    const same = sql`perdure_eval.repeats where trial_id = ${trialId} and call = ${call}`;
    const [row] = await this.database.run(
      sql`select pg_advisory_xact_lock(hashtext(${trialId}))`,
      sql`insert into perdure_eval.repeats
        values (${id}, ${trialId}, ${call}, ${stepId}, (select count(*) + 1 from ${same})) on conflict do nothing`,
      sql`select number from ${same} and step_id = ${stepId}`,
    );
    return row!.number;
  }

  /** The first result stands. Returns whether this result was the first. */
  async saveTrial(
    id: string,
    position: number,
    variant: string,
    trial: Trial,
    isChanged: boolean,
  ): Promise<boolean> {
    const saved = await this.database.run(
      sql`delete from perdure_eval.repeats where trial_id = ${trial.runId}`,
      sql`
      insert into perdure_eval.trials values (${id}, ${position}, ${variant}, ${isChanged}, ${json(trial)})
      on conflict do nothing returning 1`,
    );
    return saved.length > 0;
  }

  /** The variants that have changed a model call in some case. */
  async changingVariants(id: string): Promise<string[]> {
    const rows = await this.database.run(
      sql`select distinct variant from perdure_eval.trials where experiment_id = ${id} and is_changed`,
    );
    return rows.map(({ variant }) => variant);
  }

  async *results({ info, datasetId }: StoredExperiment): AsyncGenerator<CaseResult> {
    const page = (after: number): Statement => sql`
      select position, record::text, (
        select json_object_agg(variant, trials.record order by variant)::text from perdure_eval.trials
        where experiment_id = ${info.id} and position = cases.position) as trials
      from perdure_eval.cases where dataset_id = ${datasetId} and position > ${after}
      order by position limit ${PAGE_ROWS}`;
    for await (const { record, trials } of paged(this.database, page))
      yield { case: fromJson(record), trials: fromJson(trials ?? '{}') };
  }

  async #select(condition: Statement, limit: number): Promise<StoredExperiment[]> {
    const rows = await this.database.run(sql`
      select experiments.id, key, dataset_id, setup::text, limits::text, status, started_at, name, version, size,
        (select count(*)::integer from perdure_eval.trials where experiment_id = experiments.id) as finished,
        (select json_object_agg(counter, amount)::text from perdure_eval.spend
          where experiment_id = experiments.id) as spend
      from perdure_eval.experiments join perdure_eval.datasets on datasets.id = dataset_id
      where ${condition} order by started_at desc limit ${limit}`);
    return rows.map(toExperiment);
  }
}

function toExperiment(row: Row): StoredExperiment {
  const { id, key, name, version, size, status, finished } = row;
  const setup = fromJson<Setup>(row.setup);
  const { budget, thresholds } = fromJson<Limits>(row.limits);
  const { variants, metrics, liveTools } = setup;
  const info = {
    id,
    dataset: { name, version, size },
    variants,
    metrics,
    liveTools,
    budget,
    status,
    finished,
    ...toSpend(JSON.parse(row.spend ?? '{}')),
    startedAt: new Date(row.started_at),
  };
  return { info, key, datasetId: row.dataset_id, setup, thresholds };
}

function toSpend({ costUsd = 0, ...usage }: Record<string, number>): Spend {
  return { usage: { ...NO_SPEND.usage, ...usage }, costUsd };
}
