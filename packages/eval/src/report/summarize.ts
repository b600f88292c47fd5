import { addSpend, NO_SPEND } from '@perdure/sdk/internal';
import type { CaseResult, ExperimentInfo, MetricInfo, Trial } from '../experiments/results.js';
import { gainOf, scoreOf, trialOf } from './scores.js';
import { type Interval, Moments, Pairs } from './statistics.js';
import type { Comparison, MetricSummary, VariantSummary } from './summary.js';

/** Reads the results once, and keeps none of them. */
export async function summarize(
  experiment: ExperimentInfo,
  results: AsyncIterable<CaseResult>,
): Promise<VariantSummary[]> {
  const tallies = experiment.variants.map(({ name }) => new VariantTally(name, experiment.metrics));
  let seen = 0;
  for await (const result of results) {
    seen += 1;
    const trials = tallies.map(({ name }) => trialOf(result, name));
    for (const [index, tally] of tallies.entries()) tally.add(trials[index], trials[0]);
  }
  return tallies.map((tally, index) => tally.summary(Math.max(seen, experiment.dataset.size), index > 0));
}

class VariantTally {
  readonly #runs = { completed: 0, failed: 0, cancelled: 0 };
  readonly #metrics: MetricTally[];
  #diverged = 0;
  #spend = addSpend(NO_SPEND);

  constructor(
    readonly name: string,
    metrics: MetricInfo[],
  ) {
    this.#metrics = metrics.map((metric) => new MetricTally(metric));
  }

  add(trial: Trial | undefined, baseline: Trial | undefined): void {
    if (!trial) return;
    this.#runs[trial.status] += 1;
    if (trial.divergences.length > 0) this.#diverged += 1;
    this.#spend = addSpend(this.#spend, trial);
    for (const tally of this.#metrics) tally.add(trial, baseline);
  }

  summary(size: number, isCompared: boolean): VariantSummary {
    const { completed, failed, cancelled } = this.#runs;
    return {
      name: this.name,
      runs: { ...this.#runs, pending: size - completed - failed - cancelled },
      diverged: this.#diverged,
      ...this.#spend,
      metrics: Object.fromEntries(
        this.#metrics.map((tally) => [
          tally.metric.name,
          { ...tally.summary(), ...(isCompared && { comparison: tally.comparison(size) }) },
        ]),
      ),
    };
  }
}

class MetricTally {
  readonly #values = new Moments();
  readonly #paired = { baseline: new Moments(), variant: new Moments() };
  readonly #pairs: Pairs;
  #errors = 0;
  /** Both runs completed, and the metric threw on neither. */
  #sound = 0;
  #isModelLabelled = false;

  constructor(readonly metric: MetricInfo) {
    this.#pairs = new Pairs(metric.unit === undefined);
  }

  add(trial: Trial, baseline: Trial | undefined): void {
    const [score, before] = [scoreOf(trial, this.metric), scoreOf(baseline, this.metric)];
    const didBothComplete = trial.status === 'completed' && baseline?.status === 'completed';
    if (didBothComplete && score?.error === undefined && before?.error === undefined) this.#sound += 1;
    if (score?.error !== undefined) this.#errors += 1;
    if (score?.value === undefined) return;
    this.#values.add(score.value);
    if (score.modelLabelled) this.#isModelLabelled = true;
    if (before?.value === undefined) return;
    this.#pairs.add(before.value, score.value);
    this.#paired.baseline.add(before.value);
    this.#paired.variant.add(score.value);
  }

  summary(): MetricSummary {
    const { count: n, mean, lowest, highest } = this.#values;
    return {
      n,
      errors: this.#errors,
      ...(n > 0 && { mean, lowest, highest }),
      modelLabelled: this.#isModelLabelled,
    };
  }

  comparison(size: number): Comparison {
    const { differences, higher, lower, mean: difference } = this.#pairs;
    const [better, worse] = this.metric.better === 'higher' ? [higher, lower] : [lower, higher];
    const { baseline, variant } = this.#paired;
    const interval = this.#pairs.interval();
    return {
      pairs: differences.count,
      leftOut: size - this.#sound,
      ...(differences.count > 0 && { baselineMean: baseline.mean, variantMean: variant.mean, difference }),
      ...(interval && { interval, verdict: verdictOf(interval, this.metric) }),
      better,
      worse,
      same: differences.count - better - worse,
    };
  }
}

function verdictOf({ low, high }: Interval, metric: MetricInfo): Comparison['verdict'] {
  if (low <= 0 && high >= 0) return 'unclear';
  return gainOf(low, metric) > 0 ? 'better' : 'worse';
}
