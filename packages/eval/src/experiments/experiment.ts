import type { ModelEntry, WorkerOptions } from '@perdure/sdk';
import type { Budget, CallSettings, Duration } from '@perdure/sdk/client';
import type { AgentConfig } from '@perdure/sdk/workflow';
import type { Metric, Scorer } from '../metrics/metric.js';
import type { Thresholds } from '../report/thresholds.js';

/** A change to the model calls of one definition. With no field set, it is the code as it stands. */
export interface Variant {
  /** The name of one of the runtime's models, or a model. It takes the place of the fallbacks too. */
  model?: string | ModelEntry;
  instructions?: AgentConfig['instructions'];
  /** Laid over the definition's own. */
  settings?: CallSettings;
  /** The agent or workflow to change, where that is a child or a delegate. By default the case's own. */
  target?: string;
}

export interface Progress {
  /** The experiment's id. */
  id: string;
  /** These count pairs of a case and a variant. */
  finished: number;
  total: number;
  costUsd: number;
}

/** It takes a worker's options too, for the code to run and the Temporal server to run it on. */
export interface Experiment extends Omit<WorkerOptions, 'taskQueue'> {
  /** Running the same id again goes on where it stopped. By default a new one is made. */
  id?: string;
  /** A name, for its newest version, or `name@3`. */
  dataset: string;
  /** The agent or workflow to run. By default each case's own. */
  definition?: string | { name: string };
  /** By name. The first is the baseline. */
  variants: Record<string, Variant>;
  /** By name. By default `exact`, `trajectory`, `cost` and `latency`. */
  metrics?: Record<string, Metric | Scorer>;
  thresholds?: Thresholds;
  /** The tools that really run, by name. All others give what the case has recorded. */
  liveTools?: readonly string[];
  /** The tools whose recordings fit any input, such as a search whose query a model words. */
  matchByName?: readonly string[];
  /** How many runs execute concurrently. @default 8 */
  concurrency?: number;
  /** For all variants and judges together. No model call starts once it is spent. */
  budget?: Budget;
  /** For one variant's run of one case. @default '10m' */
  timeout?: Duration;
  onProgress?(progress: Progress): void;
  /** Stops this process's work on it, and rejects. The experiment stays open. */
  signal?: AbortSignal;
}

/** Gives an experiment its types, for the file that `perdure-eval run` takes. */
export function defineExperiment(experiment: Experiment): Experiment {
  return experiment;
}
