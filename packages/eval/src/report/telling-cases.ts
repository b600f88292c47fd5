import type { CaseResult, MetricInfo } from '../experiments/results.js';
import { type CaseView, viewOf } from './case-view.js';
import { gainOf, scoreOf, trialOf } from './scores.js';
import { differenceOf } from './statistics.js';
import type { Summary } from './summary.js';

/** A case is in the first of these that fits it. */
const KINDS = ['regressed', 'errors', 'diverged', 'improved', 'other'] as const;

export type Kind = (typeof KINDS)[number];

export interface CaseGroup {
  kind: Kind;
  total: number;
  /** The most telling first. */
  cases: CaseView[];
}

/** The groups that have a case, with at most `limit` cases between them. Each is sure of a tenth of that. */
export async function findTellingCases(
  summary: Summary,
  results: AsyncIterable<CaseResult>,
  limit: number,
): Promise<CaseGroup[]> {
  const rank = ranker(summary);
  const groups = KINDS.map((kind) => ({ kind, total: 0, kept: [] as { weight: number; view: CaseView }[] }));
  for await (const result of results) {
    const { kind, weight } = rank(result);
    const group = groups[KINDS.indexOf(kind)]!;
    group.total += 1;
    const place = group.kept.findLastIndex((other) => other.weight >= weight) + 1;
    if (place >= limit) continue;
    group.kept.splice(place, 0, { weight, view: viewOf(result, summary.experiment) });
    group.kept.splice(limit);
  }

  const sureOf = (total: number): number => Math.min(total, Math.floor(limit / 10));
  let spare = groups.reduce((left, { total }) => left - sureOf(total), limit);
  return groups
    .filter(({ total }) => total > 0)
    .map(({ kind, total, kept }) => {
      const cases = kept.slice(0, sureOf(total) + spare).map(({ view }) => view);
      spare -= cases.length - sureOf(total);
      return { kind, total, cases };
    });
}

/** Cost and latency differ in nearly every case, so they mark one only where nothing else is measured. */
export function decidingMetrics(metrics: MetricInfo[]): MetricInfo[] {
  const unitless = metrics.filter(({ unit }) => unit === undefined);
  return unitless.length > 0 ? unitless : metrics;
}

/** Metrics are weighed alike: each change counts as its share of the range that the metric's scores span. */
function ranker({ experiment, variants }: Summary): (result: CaseResult) => { kind: Kind; weight: number } {
  const scales = decidingMetrics(experiment.metrics).map((metric) => {
    const ends = variants.flatMap(({ metrics }) => {
      const { lowest, highest } = metrics[metric.name]!;
      return lowest === undefined ? [] : [lowest, highest!];
    });
    const [low, high] = [Math.min(...ends), Math.max(...ends)];
    return { metric, best: metric.better === 'higher' ? high : low, range: high - low || 1 };
  });

  return (result) => {
    const trials = variants.map(({ name }) => trialOf(result, name));
    const [baseline] = trials;
    let [lost, gained, shortfall, errors, divergences] = [0, 0, 0, 0, 0];
    for (const trial of trials) {
      if (!trial) continue;
      divergences += trial.divergences.length;
      errors += experiment.metrics.filter((metric) => scoreOf(trial, metric)?.error !== undefined).length;
      if (trial.status !== 'completed') {
        errors += 1;
        if (baseline?.status === 'completed') lost += 1;
      }
      for (const { metric, best, range } of scales) {
        const [value, before] = [scoreOf(trial, metric)?.value, scoreOf(baseline, metric)?.value];
        if (value === undefined) continue;
        shortfall += Math.abs(best - value) / range;
        const gain = before === undefined ? 0 : gainOf(differenceOf(before, value), metric) / range;
        if (gain < 0) lost -= gain;
        else gained += gain;
      }
    }
    const weights = [lost, errors, divergences, gained];
    const index = weights.findIndex((weight) => weight > 0);
    return index < 0
      ? { kind: 'other', weight: shortfall }
      : { kind: KINDS[index]!, weight: weights[index]! };
  };
}
