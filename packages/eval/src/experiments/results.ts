import type { Budget, ErrorRecord, Usage } from '@perdure/sdk/client';
import type { Case, RecordedCall } from '../datasets/case.js';

export interface MetricInfo {
  name: string;
  better: 'higher' | 'lower';
  unit?: 'usd' | 'ms';
  /** Who labelled the scores, and by what. */
  judge?: { model: string; rubric: string };
}

export interface VariantInfo {
  name: string;
  /** What it changes. A variant with none of these is the definition as it stands. */
  model?: string;
  instructions?: string;
  settings?: Record<string, unknown>;
  target?: string;
}

export interface ExperimentInfo {
  id: string;
  dataset: { name: string; version: number; size: number };
  /** The first is the baseline. */
  variants: VariantInfo[];
  metrics: MetricInfo[];
  liveTools: string[];
  budget?: Budget;
  /** `over-budget` and `open` experiments go on when they are run again. */
  status: 'open' | 'over-budget' | 'completed';
  /** How many pairs of a case and a variant have their result. */
  finished: number;
  /** The usage of every model call, the judges' too. */
  usage: Usage;
  costUsd: number;
  startedAt: Date;
}

/** What a metric made of one output. */
export type Score =
  | { value: number; reason?: string; modelLabelled?: true; error?: undefined }
  | { value?: undefined; error: string };

/** One variant's run of one case. */
export interface Trial {
  runId: string;
  /** Only a completed run is scored. */
  status: 'completed' | 'failed' | 'cancelled';
  /** For an agent: its structured output, or else its reply. */
  output?: unknown;
  error?: ErrorRecord;
  toolCalls: RecordedCall[];
  /** The calls that the case has no recording of. They did not run. */
  divergences: Pick<RecordedCall, 'kind' | 'name' | 'input'>[];
  usage: Usage;
  costUsd: number;
  /** Absent if a crash or the budget held the run up. */
  latencyMs?: number;
  /** By metric. A metric that does not apply to the case is left out. */
  scores: Record<string, Score>;
}

export interface CaseResult {
  case: Case;
  /** By variant. A variant that has not run the case yet is left out. */
  trials: Record<string, Trial>;
}
