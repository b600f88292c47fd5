import { check } from '@perdure/sdk/internal';
import { plural } from '@perdure/sdk/internal/cli';
import type { ExperimentInfo, MetricInfo, VariantInfo } from '../experiments/results.js';
import { formatAgainst } from './format.js';
import { gainOf, own } from './scores.js';
import { isRounding } from './statistics.js';
import type { ThresholdCheck, VariantSummary } from './summary.js';

/** Applies to every variant but the baseline, or for the only one. A value right at a limit passes. */
export interface Threshold {
  /** The least that the mean may be. */
  min?: number;
  /** The most that the mean may be. */
  max?: number;
  /** How much worse than the baseline's the mean may be, in the metric's unit, on the cases that both scored. */
  maxRegression?: number;
  /**
   * How many cases may lack the score because the metric threw or the run did not complete.
   * For `maxRegression`, the baseline's count too.
   *
   * @default 0
   */
  maxErrors?: number;
}

/** By metric. */
export type Thresholds = Record<string, Threshold>;

const finite = check.must('a number', Number.isFinite);
const limits = check.shape({ min: finite, max: finite, maxRegression: check.amount, maxErrors: check.index });

/**
 * Throws `InvalidInputError` for thresholds that could never be checked, or never pass.
 *
 * @param variants Given, `maxRegression` is refused where there is only one.
 */
export function assertThresholds(
  thresholds: unknown,
  metrics: MetricInfo[],
  variants?: VariantInfo[],
): asserts thresholds is Thresholds {
  const thresholdCheck: check.Check = (value) => {
    const issues = limits(value);
    if (issues.length > 0) return issues;
    const { min, max, maxRegression, maxErrors } = value as Threshold;
    if ((min ?? max ?? maxRegression ?? maxErrors) === undefined)
      return [{ path: '', message: 'must have one of min, max, maxRegression, maxErrors' }];
    if ((min ?? -Infinity) > (max ?? Infinity)) return [{ path: 'min', message: 'must be at most max' }];
    if (maxRegression !== undefined && variants?.length === 1)
      return [
        { path: 'maxRegression', message: 'needs a second variant to compare; add one, or use min or max' },
      ];
    return [];
  };
  const byMetric = Object.fromEntries(metrics.map(({ name }) => [name, thresholdCheck]));
  check.assertInput('the thresholds', check.shape(byMetric), thresholds);
}

export function checkThresholds(
  thresholds: Thresholds,
  experiment: ExperimentInfo,
  variants: VariantSummary[],
): ThresholdCheck[] {
  return variants.slice(variants.length > 1 ? 1 : 0).flatMap((variant) =>
    experiment.metrics.flatMap((metric) => {
      const threshold = own(thresholds, metric.name);
      if (!threshold) return [];
      const kinds = (['min', 'max', 'maxRegression'] as const).filter(
        (kind) => threshold[kind] !== undefined,
      );
      const subject = { experiment, baseline: variants[0]!, variant, metric, threshold };
      return kinds.length > 0
        ? kinds.map((kind) => checkLimit(kind, subject))
        : [checkLimit('maxErrors', subject)];
    }),
  );
}

interface Subject {
  experiment: ExperimentInfo;
  baseline: VariantSummary;
  variant: VariantSummary;
  metric: MetricInfo;
  threshold: Threshold;
}

interface Finding {
  actual?: number;
  holds: boolean;
  clause: string;
}

function checkLimit(kind: ThresholdCheck['kind'], subject: Subject): ThresholdCheck {
  const { experiment, variant, metric, threshold } = subject;
  const { errors, modelLabelled, comparison } = variant.metrics[metric.name]!;
  const { failed, cancelled, pending } = variant.runs;
  const isPaired = kind === 'maxRegression';
  const lacking = isPaired ? comparison!.leftOut : errors + failed + cancelled + pending;
  const { maxErrors = 0 } = threshold;
  const { actual, holds, clause } = measure(kind, subject, lacking);

  const gap = `errors left ${plural(lacking, 'case')} without a ${isPaired ? 'pair of scores' : 'score'}`;
  const obstacle =
    experiment.status === 'completed'
      ? kind !== 'maxErrors' && lacking > maxErrors && `${gap} (maxErrors is ${maxErrors})`
      : 'the experiment is not finished';
  const name = `${metric.name}${modelLabelled ? ' (model-labelled)' : ''}`;
  const rest = obstacle ? `, ${holds ? 'but' : 'and'} ${obstacle}` : '';
  return {
    variant: variant.name,
    metric: metric.name,
    kind,
    limit: threshold[kind]!,
    ...(actual !== undefined && { actual }),
    passed: holds && !obstacle,
    message: `${variant.name}: ${name} ${clause}${rest}.`,
  };
}

function measure(kind: ThresholdCheck['kind'], subject: Subject, lacking: number): Finding {
  const { baseline, variant, metric, threshold } = subject;
  const { mean, comparison } = variant.metrics[metric.name]!;
  const limit = threshold[kind]!;
  if (mean === undefined) return { holds: false, clause: 'has no scored case' };
  if (kind === 'maxErrors') {
    const clause = `lacks a score in ${plural(lacking, 'case')} (maxErrors is ${limit})`;
    return { actual: lacking, holds: lacking <= limit, clause };
  }

  const sizeOf = ({ metrics }: VariantSummary): number =>
    Math.max(Math.abs(metrics[metric.name]!.lowest ?? 0), Math.abs(metrics[metric.name]!.highest ?? 0));
  if (kind !== 'maxRegression') {
    const holds = isRounding(mean - limit, sizeOf(variant)) || (kind === 'min' ? mean > limit : mean < limit);
    const [shown, bound] = formatAgainst(mean, limit, metric, holds);
    const relation = kind === 'min' ? (holds ? 'meeting' : 'below') : holds ? 'within' : 'above';
    return { actual: mean, holds, clause: `averages ${shown}, ${relation} the ${kind}imum of ${bound}` };
  }

  if (comparison?.difference === undefined)
    return { holds: false, clause: `has no case that ${baseline.name} scored too` };
  const actual = 0 - gainOf(comparison.difference, metric);
  const holds = actual < limit || isRounding(actual - limit, Math.max(sizeOf(variant), sizeOf(baseline)));
  const [shown, bound] = formatAgainst(actual, limit, metric, holds);
  const clause =
    actual <= 0
      ? `is no worse than in ${baseline.name}`
      : `is ${shown} worse than in ${baseline.name}, ${holds ? 'within' : 'more than'} the ${bound} allowed`;
  return { actual, holds, clause };
}

/** Merges limit by limit, so that adding a limit drops no other. */
export function overlaid(given: Thresholds = {}, over: Thresholds = {}): Thresholds {
  const names = new Set([...Object.keys(given), ...Object.keys(over)]);
  return Object.fromEntries([...names].map((name) => [name, { ...own(given, name), ...own(over, name) }]));
}
