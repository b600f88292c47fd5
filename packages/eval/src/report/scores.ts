import type { CaseResult, MetricInfo, Score, Trial } from '../experiments/results.js';

/** A variant or a metric may be called `constructor`. */
export function own<Value>(record: Record<string, Value>, key: string): Value | undefined {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

export const trialOf = (result: CaseResult, variant: string): Trial | undefined =>
  own(result.trials, variant);

/** Nothing where the run did not complete, or the metric does not apply to the case. */
export function scoreOf(trial: Trial | undefined, metric: MetricInfo): Score | undefined {
  const score = trial?.status === 'completed' ? own(trial.scores, metric.name) : undefined;
  if (score === undefined || score.error !== undefined || Number.isFinite(score.value)) return score;
  return { error: `The score is ${score.value}, not a finite number.` };
}

/** A difference, signed so that more is better. */
export const gainOf = (difference: number, metric: MetricInfo): number =>
  metric.better === 'higher' ? difference : -difference;
