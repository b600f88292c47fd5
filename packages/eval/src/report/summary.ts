import type { Usage } from '@perdure/sdk/client';
import type { ExperimentInfo } from '../experiments/results.js';
import type { Interval } from './statistics.js';

export interface Summary {
  experiment: ExperimentInfo;
  /** In the experiment's order, so the first is the baseline. */
  variants: VariantSummary[];
  checks: ThresholdCheck[];
  /** The experiment is completed, each variant completed some run, and every check passed. */
  passed: boolean;
}

export interface VariantSummary {
  name: string;
  /** By how they ended. `pending` counts the cases that the variant has not run yet. */
  runs: { completed: number; failed: number; cancelled: number; pending: number };
  /** The cases in which it made a call that has no recording. */
  diverged: number;
  /** The usage of the variant's runs, failed runs included. */
  usage: Usage;
  /** Leaves out `usage.unpricedCalls`, and is an estimate if there are `usage.estimatedCalls`. */
  costUsd: number;
  /** By name. Every metric of the experiment is here. */
  metrics: Record<string, MetricSummary>;
}

export interface MetricSummary {
  /** The cases that have a value. */
  n: number;
  /** The cases on which the metric threw. Like runs that did not complete, they are in no mean and no pair. */
  errors: number;
  /** Absent, like `lowest` and `highest`, where no case has a value. */
  mean?: number;
  lowest?: number;
  highest?: number;
  /** A model gave at least one of the scores. */
  modelLabelled: boolean;
  /** The comparison with the baseline. Absent for the baseline itself. */
  comparison?: Comparison;
}

export interface Comparison {
  /** The cases that have a value on both sides. */
  pairs: number;
  /** The cases that are no pair because, on either side, the metric threw or the run did not complete. */
  leftOut: number;
  /** The means of the pairs alone. Absent, like `difference`, where there is no pair. */
  baselineMean?: number;
  variantMean?: number;
  /** The variant's mean less the baseline's. */
  difference?: number;
  /** 95%, of the difference. Absent under 2 pairs, and for a t interval of under 6 that all differ alike. */
  interval?: Interval;
  /** `unclear` where the interval holds zero. Absent where there is none. */
  verdict?: 'better' | 'worse' | 'unclear';
  /** Counts of pairs. */
  better: number;
  worse: number;
  same: number;
}

/** One limit of a threshold, applied to one variant. */
export interface ThresholdCheck {
  variant: string;
  metric: string;
  /** `maxErrors` is a check of its own only in a threshold that has no other limit. */
  kind: 'min' | 'max' | 'maxRegression' | 'maxErrors';
  limit: number;
  /** The mean, how much worse it is than the baseline's, or the count of cases. Absent where nothing was scored. */
  actual?: number;
  passed: boolean;
  /** A sentence that says why. */
  message: string;
}
