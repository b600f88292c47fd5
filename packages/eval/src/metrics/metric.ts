import type { ModelEntry } from '@perdure/sdk';
import type { Usage } from '@perdure/sdk/client';
import type { Unchecked } from '@perdure/sdk/internal';
import type { RecordedCall } from '../datasets/case.js';
import type { Trial } from '../experiments/results.js';

/** One variant's completed run of one case, as a metric sees it. */
export interface Sample {
  input: Unchecked;
  /** For an agent: its structured output, or else its reply. */
  output: Unchecked;
  expected: Unchecked;
  metadata: Record<string, Unchecked>;
  toolCalls: RecordedCall[];
  /** The case's recorded calls. Absent if it has none. */
  expectedToolCalls?: RecordedCall[];
  divergences: Trial['divergences'];
  usage: Usage;
  costUsd: number;
  latencyMs?: number;
}

/** `true` counts as 1 and `false` as 0. `null` says that the metric does not apply to the case. */
export type Mark = number | boolean | null;

export interface ScoreContext {
  /** Aborts when the metric has taken 5 minutes, or the experiment stops. */
  signal: AbortSignal;
  /** @internal Has the metric's judge grade something, durably and within the budget. */
  grade(request: GradeRequest): Promise<Grade>;
}

export interface GradeRequest {
  instructions: string;
  prompt: string;
}

export interface Grade {
  score: number;
  reason: string;
}

type Scored = Mark | { score: Mark; reason?: string };

/** What it throws is an error on that case, and no score. A scorer of `autoevals` is one of these. */
export type Scorer = (sample: Sample, context: ScoreContext) => Scored | PromiseLike<Scored>;

export interface Metric {
  score: Scorer;
  /** @default 'higher' */
  better?: 'higher' | 'lower';
  unit?: 'usd' | 'ms';
  /** Set it where a model gives the scores, so that reports say so. */
  modelLabelled?: boolean;
  /** @internal */
  judge?: { model: string | ModelEntry; rubric: string };
}
