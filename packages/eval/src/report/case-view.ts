import { fieldsOf } from '@perdure/sdk/internal';
import { formatError } from '@perdure/sdk/internal/cli';
import type { RecordedCall } from '../datasets/case.js';
import type { CaseResult, ExperimentInfo, MetricInfo, Trial } from '../experiments/results.js';
import { type Excerpt, excerptOf, formatCost, formatNumber, formatTokens } from './format.js';
import { gainOf, scoreOf, trialOf } from './scores.js';
import { differenceOf } from './statistics.js';

export const TEXT_LENGTH = 2_000;
const NOTE_LENGTH = 400;
const CALL_LENGTH = 200;
const MAX_CALLS = 10;

/** What is shown of a case. Its size has a bound, whatever the case holds. */
export interface CaseView {
  id: string;
  input: Excerpt;
  expected?: Excerpt;
  /** In the order of the variants, with a gap for one that has not run the case. */
  trials: (TrialView | undefined)[];
}

export interface TrialView {
  runId: string;
  status: Trial['status'];
  output?: Excerpt;
  error?: Excerpt;
  scores: ScoreView[];
  toolCalls: CallList;
  divergences: CallList;
  /** Cost, tokens and latency. */
  figures: string[];
}

export interface ScoreView {
  metric: MetricInfo;
  /** Absent where the metric threw. */
  value?: number;
  /** From the baseline's value. */
  difference?: number;
  change?: 'better' | 'worse';
  isModelLabelled: boolean;
  /** The reason, or the error. */
  note?: Excerpt;
}

export interface CallList {
  calls: { name: Excerpt; input?: Excerpt; output?: Excerpt; error?: Excerpt }[];
  total: number;
}

export function viewOf(result: CaseResult, { variants, metrics }: ExperimentInfo): CaseView {
  const trials = variants.map(({ name }) => trialOf(result, name));
  return {
    id: result.case.id,
    input: excerptOf(unwrapMessage(result.case.input), TEXT_LENGTH, 2),
    expected: optional(result.case.expected, TEXT_LENGTH, 2),
    trials: trials.map(
      (trial, index) =>
        trial && {
          runId: trial.runId,
          status: trial.status,
          output: optional(trial.output, TEXT_LENGTH, 2),
          error: optional(trial.error && formatError(trial.error), NOTE_LENGTH),
          scores: metrics.flatMap((metric) => scoreView(metric, trial, index > 0 ? trials[0] : undefined)),
          toolCalls: listOf(trial.toolCalls),
          divergences: listOf(trial.divergences),
          figures: [
            formatCost(trial),
            formatTokens(trial),
            ...(trial.latencyMs === undefined ? [] : [formatNumber(trial.latencyMs, { unit: 'ms' })]),
          ],
        },
    ),
  };
}

function scoreView(metric: MetricInfo, trial: Trial, baseline: Trial | undefined): ScoreView[] {
  const score = scoreOf(trial, metric);
  if (!score) return [];
  if (score.error !== undefined)
    return [{ metric, isModelLabelled: false, note: excerptOf(score.error, NOTE_LENGTH) }];
  const before = scoreOf(baseline, metric)?.value;
  const difference = before === undefined ? undefined : differenceOf(before, score.value);
  return [
    {
      metric,
      value: score.value,
      difference,
      change: difference ? (gainOf(difference, metric) > 0 ? 'better' : 'worse') : undefined,
      isModelLabelled: score.modelLabelled === true,
      note: optional(score.reason, NOTE_LENGTH),
    },
  ];
}

function listOf(all: RecordedCall[]): CallList {
  const calls = all.slice(0, MAX_CALLS).map(({ kind = 'tool', name, input, output, error }) => ({
    name: excerptOf(kind === 'tool' ? name : `${kind} ${name}`, CALL_LENGTH),
    input: optional(input, CALL_LENGTH),
    output: optional(output, CALL_LENGTH),
    error: optional(error && formatError(error), CALL_LENGTH),
  }));
  return { calls, total: all.length };
}

const optional = (value: unknown, length: number, indent?: number): Excerpt | undefined =>
  value === undefined ? undefined : excerptOf(value, length, indent);

/** An agent's input that is only a message reads better as that message. */
function unwrapMessage(input: unknown): unknown {
  const { message } = fieldsOf(input);
  return typeof message === 'string' && Object.keys(input as object).length === 1 ? message : input;
}
