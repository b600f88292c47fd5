import { check } from '@perdure/sdk/internal';
import { buildReport, type Report } from '../report/report.js';
import { overlaid, type Thresholds } from '../report/thresholds.js';
import type { Stores } from './drive.js';
import type { Experiment } from './experiment.js';
import type { ExperimentInfo } from './results.js';

export class Experiments {
  readonly #stores: Stores;

  /** @internal Use `evaluation.experiments`. */
  constructor(stores: Stores) {
    this.#stores = stores;
  }

  /**
   * Runs each variant on each case, with workers of its own in this process. Resolves when it has completed
   * or spent its budget. Throws `ExperimentError` if it cannot go on.
   */
  async run(experiment: Experiment): Promise<Report> {
    // It loads the worker, which a process that only reads reports can do without.
    const { runExperiment } = await import('./run-experiment.js');
    return this.report(await runExperiment(this.#stores, experiment));
  }

  /**
   * The report on an experiment as far as it has come. By default the newest.
   *
   * @param options.thresholds Limits to lay over those that it was last run with.
   */
  async report(id?: string, options: { thresholds?: Thresholds } = {}): Promise<Report> {
    if (id !== undefined) check.assertInput("the experiment's id", check.name, id);
    check.assertInput('experiments.report()', check.shape({ thresholds: check.record }), options);
    const { experiments } = this.#stores;
    const stored = await experiments.find(id);
    return buildReport(
      stored.info,
      () => experiments.results(stored),
      overlaid(stored.thresholds, options.thresholds),
    );
  }

  /** The newest 1,000, the newest first. */
  list(): Promise<ExperimentInfo[]> {
    return this.#stores.experiments.list();
  }
}
