export type { BackfillResult } from './capture/backfill.js';
export type { CapturedRun, CapturedStep, Redact } from './capture/captured-run.js';
export { redactText } from './capture/redact-text.js';
export type { RunFilter, Time } from './capture/run-store.js';
export { EvalDatabaseError } from './database/database.js';
export type { Case, NewCase, RecordedCall } from './datasets/case.js';
export type { Dataset } from './datasets/dataset-store.js';
export type { BuildOptions, Datasets } from './datasets/datasets.js';
export type { ReadOptions } from './datasets/files/read-cases.js';
export {
  DatasetFileError,
  DatasetNotFoundError,
  ExperimentError,
  ExperimentNotFoundError,
} from './errors.js';
export {
  type BackfillOptions,
  type Evaluation,
  type EvaluationOptions,
  initEvaluation,
} from './evaluation.js';
export { defineExperiment, type Experiment, type Progress, type Variant } from './experiments/experiment.js';
export type { Experiments } from './experiments/experiments.js';
export type {
  CaseResult,
  ExperimentInfo,
  MetricInfo,
  Score,
  Trial,
  VariantInfo,
} from './experiments/results.js';
export {
  contains,
  cost,
  exact,
  latency,
  schema,
  type TextOptions,
  trajectory,
  type TrajectoryOptions,
} from './metrics/built-in.js';
export { judge, type JudgeOptions } from './metrics/judge.js';
export type { Metric, Sample, ScoreContext, Scorer } from './metrics/metric.js';
export type { Report } from './report/report.js';
export type { Comparison, MetricSummary, Summary, ThresholdCheck, VariantSummary } from './report/summary.js';
export type { Threshold, Thresholds } from './report/thresholds.js';
export type { Interval } from './report/statistics.js';
