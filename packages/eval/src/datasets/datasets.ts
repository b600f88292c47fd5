import { basename } from 'node:path';
import { check } from '@perdure/sdk/internal';
import type { CapturedRun } from '../capture/captured-run.js';
import { dateOf, filterChecks, MAX_RUNS, type RunFilter, type RunStore } from '../capture/run-store.js';
import type { Case, NewCase } from './case.js';
import type { Dataset, DatasetStore, StoredDataset } from './dataset-store.js';
import { readCases, type ReadOptions } from './files/read-cases.js';
import { writeCases } from './files/write-cases.js';
import { toCase } from './recorded-calls.js';

export interface BuildOptions extends RunFilter {
  /** @default 'completed' */
  status?: RunFilter['status'];
  /** Takes so many of the matching runs, at random. */
  sample?: number;
  /** The same seed takes the same sample of the same runs. @default '0' */
  seed?: string | number;
}

const buildCheck = check.shape({
  ...filterChecks,
  sample: check.must(
    `a whole number from 1 to ${MAX_RUNS}`,
    (value) => !check.count(value)[0] && Number(value) <= MAX_RUNS,
  ),
  seed: check.must('a number or a name', (value) => Number.isFinite(value) || !check.name(value)[0]),
});

const versionCheck = check.must(
  'a name with its version, such as support@3',
  (value) => typeof value === 'string' && /@\d+$/.test(value),
);

/** Each way to make a dataset adds a version to its name. `name` stands for the newest, and `name@3` for the third. */
export class Datasets {
  readonly #store: DatasetStore;
  readonly #runs: RunStore;

  /** @internal Use `evaluation.datasets`. */
  constructor(store: DatasetStore, runs: RunStore) {
    this.#store = store;
    this.#runs = runs;
  }

  /** From captured runs. Each one's output becomes what its case expects. */
  async build(name: string, options: BuildOptions = {}): Promise<Dataset> {
    check.assertInput('datasets.build()', buildCheck, options);
    const { sample, seed = 0, status = 'completed', since, until, ...rest } = options;
    const filter = {
      ...rest,
      status,
      since: since && dateOf(since),
      until: until && dateOf(until),
    } as RunFilter;
    const choice = sample === undefined ? {} : { limit: sample, seed: String(seed) };
    const runs = this.#runs.list(filter, { ...choice, canRunAgain: true });
    const source = `runs ${JSON.stringify({ ...filter, sample, seed: choice.seed })}`;
    const whyEmpty = `no captured run matches ${JSON.stringify(filter)}. "perdure-eval runs" lists what there is`;
    return withoutId(await this.#store.create(name, casesOf(runs), { source, whyEmpty }));
  }

  async create(name: string, cases: Iterable<NewCase> | AsyncIterable<NewCase>): Promise<Dataset> {
    return withoutId(await this.#store.create(name, cases, { source: 'code', whyEmpty: 'it needs a case' }));
  }

  /** From a JSON Lines or CSV file. Throws `DatasetFileError`, and then stores nothing. */
  async import(name: string, path: string, options?: ReadOptions): Promise<Dataset> {
    const origin = { source: `file ${basename(path)}`, whyEmpty: `${path} holds no case` };
    return withoutId(await this.#store.create(name, readCases(path, options), origin));
  }

  /** To a file or a stream. Returns the number of cases. */
  async export(
    dataset: string,
    to: string | NodeJS.WritableStream,
    options?: { format?: 'jsonl' | 'csv' },
  ): Promise<number> {
    return writeCases(this.#store.cases((await this.#store.find(dataset)).id), to, options);
  }

  /** Throws `DatasetNotFoundError`. */
  async get(dataset: string): Promise<Dataset> {
    return withoutId(await this.#store.find(dataset));
  }

  /** Every version of each dataset. */
  async list(): Promise<Dataset[]> {
    return (await this.#store.list()).map(withoutId);
  }

  /** Deletes one version, and the experiments on it. It must be named in full, as `name@3`. */
  async delete(dataset: string): Promise<void> {
    check.assertInput('the dataset to delete', versionCheck, dataset);
    await this.#store.delete((await this.#store.find(dataset)).id);
  }

  async *cases(dataset: string): AsyncGenerator<Case, void> {
    yield* this.#store.cases((await this.#store.find(dataset)).id);
  }
}

/** Two runs have one id if it was used again, or if `redact` made it so. */
async function* casesOf(runs: AsyncIterable<CapturedRun>): AsyncGenerator<Case> {
  const counts = new Map<string, number>();
  for await (const run of runs) {
    const id = run.id.slice(0, 400);
    const count = (counts.get(id) ?? 0) + 1;
    counts.set(id, count);
    yield { ...toCase(run), id: count === 1 ? id : `${id} (${count})` };
  }
}

function withoutId({ id: _, ...dataset }: StoredDataset): Dataset {
  return dataset;
}
