import type { Client } from '@perdure/sdk/client';
import { check, contextOf } from '@perdure/sdk/internal';
import { backfill, type BackfillResult } from './capture/backfill.js';
import type { CapturedRun, Redact } from './capture/captured-run.js';
import { Capturer } from './capture/capturer.js';
import { LiveCapture } from './capture/live-capture.js';
import { dateOf, filterChecks, type RunFilter, RunStore, type Time, timeCheck } from './capture/run-store.js';
import { type DatabaseOptions, openDatabase } from './database/open-database.js';
import { DatasetStore } from './datasets/dataset-store.js';
import { Datasets } from './datasets/datasets.js';
import { ExperimentStore } from './experiments/experiment-store.js';
import { Experiments } from './experiments/experiments.js';

export interface EvaluationOptions extends DatabaseOptions {
  /** Whether to capture the runs that this process's workers finish. All else works either way. @default true */
  enabled?: boolean;
  /** What captured runs are filed under, such as a release or a prompt's version. @default 'default' */
  defaultVariantName?: string;
  /** Sees each run before it is stored. `false` stores whole even the runs of a task queue that was redacted. */
  redact?: Redact | false;
}

export interface BackfillOptions {
  /** By default all that Temporal still has. */
  since?: Time;
  /** By default `defaultVariantName`. */
  variant?: string;
  /** By default the evaluation's. */
  redact?: Redact | false;
}

export interface Evaluation extends AsyncDisposable {
  readonly datasets: Datasets;
  readonly experiments: Experiments;
  /** The captured runs, the newest first. */
  runs(filter?: RunFilter & { limit?: number }): AsyncIterable<CapturedRun>;
  /** Deletes captured runs, and returns their number. Datasets keep their copies. */
  prune(filter: RunFilter & { until: Time }): Promise<number>;
  /** Captures the finished runs of the client's task queue that the database lacks. */
  backfill(client: Client, options?: BackfillOptions): Promise<BackfillResult>;
  /** Waits until the runs that have ended are stored: for up to 10 s (60 s at first), and not for a database that is down. */
  flush(): Promise<void>;
  /** Flushes, and lets go of the database. */
  close(): Promise<void>;
}

const redactCheck = check.must(
  'a function, or false',
  (value) => value === false || typeof value === 'function',
);

const CHECKS: Record<keyof EvaluationOptions, check.Check> = {
  enabled: check.flag,
  dbUrl: check.text,
  dbDir: check.text,
  defaultVariantName: check.name,
  redact: redactCheck,
};

const backfillCheck = check.shape({
  since: timeCheck,
  variant: check.name,
  redact: redactCheck,
});

/** Starts capturing. It connects only when there is something to do, so a database that is down stops no worker. */
export function initEvaluation(options: EvaluationOptions = {}): Evaluation {
  check.assertOptions('initEvaluation()', CHECKS, options);
  const { enabled = true, defaultVariantName = 'default' } = options;
  const database = openDatabase(options);
  const runs = new RunStore(database);
  const datasets = new DatasetStore(database);
  const live = enabled
    ? LiveCapture.start(
        new Capturer(runs, { variant: defaultVariantName, redact: options.redact }),
        database.location,
      )
    : undefined;

  async function close(): Promise<void> {
    await live?.close();
    await database.close();
  }

  return {
    datasets: new Datasets(datasets, runs),
    experiments: new Experiments({ datasets, experiments: new ExperimentStore(database) }),
    runs(filter = {}) {
      check.assertInput('runs()', check.shape({ ...filterChecks, limit: check.count }), filter);
      return runs.list(filter, { limit: filter.limit });
    },
    async prune(filter) {
      check.assertInput('prune()', check.shape(filterChecks, ['until']), filter);
      return runs.delete(filter);
    },
    async backfill(client, given = {}) {
      check.assertInput('backfill()', backfillCheck, given);
      const { since, variant = defaultVariantName, redact = options.redact } = given;
      const capturer = new Capturer(runs, { variant, redact });
      return backfill(contextOf(client).backend, capturer, since === undefined ? undefined : dateOf(since));
    },
    flush: async () => live?.flush(),
    close,
    [Symbol.asyncDispose]: close,
  };
}
