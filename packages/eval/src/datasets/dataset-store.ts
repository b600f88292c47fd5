import { InvalidInputError } from '@perdure/sdk/client';
import { check } from '@perdure/sdk/internal';
import {
  type Database,
  type EvalDatabaseError,
  fromJson,
  joined,
  json,
  PAGE_ROWS,
  paged,
  type Row,
  sql,
  type Statement,
  UNIQUE_VIOLATION,
} from '../database/database.js';
import { DatasetNotFoundError } from '../errors.js';
import { type Case, caseCheck, type NewCase } from './case.js';

/** One version of a dataset. It never changes. */
export interface Dataset {
  name: string;
  /** Counts from 1. */
  version: number;
  size: number;
  /** The filter or the file that its cases came from. */
  source: string;
  createdAt: Date;
}

export type StoredDataset = Dataset & { id: number };

const MAX_BATCH_CASES = 200;
const MAX_BATCH_CHARACTERS = 2_000_000;

export const labelCheck = check.must(
  'a name of 1 to 64 letters, digits, dots, underscores or hyphens, which starts with a letter or a digit',
  (value) => typeof value === 'string' && /^[a-z\d][\w.-]{0,63}$/i.test(value),
);

export class DatasetStore {
  constructor(private readonly database: Database) {}

  /**
   * Stores the cases as the next version of that name. The version shows only once it is whole.
   *
   * @param whyEmpty The error's message if there is no case.
   */
  async create(
    name: string,
    cases: Iterable<NewCase> | AsyncIterable<NewCase>,
    { source, whyEmpty }: { source: string; whyEmpty: string },
  ): Promise<StoredDataset> {
    check.assertInput("the dataset's name", labelCheck, name);
    const [draft] = await this.database.run(
      // What a process that died left half-written.
      sql`delete from perdure_eval.datasets where version is null and created_at < now() - interval '1 day'`,
      sql`insert into perdure_eval.datasets (name, source) values (${name}, ${source}) returning id`,
    );
    const { id } = draft!;
    try {
      const size = await this.#insert(id, cases);
      if (size === 0) throw new InvalidInputError(`dataset "${name}"`, [{ path: '', message: whyEmpty }]);
      const [row] = await this.database.run(
        sql`select pg_advisory_xact_lock(hashtext(${`perdure_eval.${name}`}))`,
        sql`update perdure_eval.datasets set size = ${size}, created_at = now(),
          version = (select coalesce(max(version), 0) + 1 from perdure_eval.datasets where name = ${name})
          where id = ${id} returning *`,
      );
      return toDataset(row!);
    } catch (error) {
      await this.database
        .run(sql`delete from perdure_eval.datasets where id = ${id} and version is null`)
        .catch(() => {});
      throw error;
    }
  }

  /** `reference` is a name, for its newest version, or `name@3`. */
  async find(reference: string): Promise<StoredDataset> {
    check.assertInput('the dataset', check.name, reference);
    const [, name = reference, version] = /^(.*)@v?(\d{1,9})$/.exec(reference) ?? [];
    const [row] = await this.database.run(sql`
      select * from perdure_eval.datasets
      where name = ${name} and ${version ? sql`version = ${Number(version)}` : sql`version is not null`}
      order by version desc limit 1`);
    if (row) return toDataset(row);
    const newest = new Map((await this.list()).map((each) => [each.name, `${each.name}@${each.version}`]));
    throw new DatasetNotFoundError(reference, [...newest.values()]);
  }

  async list(): Promise<StoredDataset[]> {
    const rows = await this.database.run(
      sql`select * from perdure_eval.datasets where version is not null order by name, version`,
    );
    return rows.map(toDataset);
  }

  async delete(id: number): Promise<void> {
    await this.database.run(sql`delete from perdure_eval.datasets where id = ${id}`);
  }

  async *cases(id: number): AsyncGenerator<Case> {
    const page = (after: number): Statement => sql`
      select position, record::text from perdure_eval.cases
      where dataset_id = ${id} and position > ${after} order by position limit ${PAGE_ROWS}`;
    for await (const { record } of paged(this.database, page)) yield fromJson(record);
  }

  /** Positions count from 1. */
  async caseAt(id: number, position: number): Promise<Case> {
    const [row] = await this.database.run(
      sql`select record::text from perdure_eval.cases where dataset_id = ${id} and position = ${position}`,
    );
    return fromJson(row!.record);
  }

  async #insert(datasetId: number, cases: Iterable<NewCase> | AsyncIterable<NewCase>): Promise<number> {
    let size = 0;
    let batch: Statement[] = [];
    let characters = 0;
    const write = async (): Promise<void> => {
      await this.database
        .run(sql`insert into perdure_eval.cases values ${joined(batch, sql`, `)}`)
        .catch((error: EvalDatabaseError) => {
          if (error.code !== UNIQUE_VIOLATION) throw error;
          const message = `one of the cases ${size - batch.length + 1} to ${size} repeats an id. Give each its own, or none`;
          throw new InvalidInputError('the dataset', [{ path: '', message }]);
        });
      [batch, characters] = [[], 0];
    };
    for await (const given of cases) {
      check.assertInput(`case ${++size}`, caseCheck, given);
      const { id = String(size), ...rest } = given;
      const record = json({ id, ...rest });
      batch.push(sql`(${datasetId}, ${size}, ${id}, ${record})`);
      characters += String(record.values[0]).length;
      if (batch.length >= MAX_BATCH_CASES || characters >= MAX_BATCH_CHARACTERS) await write();
    }
    if (batch.length > 0) await write();
    return size;
  }
}

function toDataset({ id, name, version, size, source, created_at: createdAt }: Row): StoredDataset {
  return { id, name, version, size, source, createdAt: new Date(createdAt) };
}
