import { plural } from '@perdure/sdk/internal/cli';
import type { ExperimentInfo, MetricInfo } from '../experiments/results.js';
import { formatCount, formatDifference } from './format.js';
import type { Comparison, Summary } from './summary.js';

export type Tone = 'good' | 'bad' | 'warn' | 'plain';

/** The result in a word and a sentence. With no threshold, nothing is said to have passed. */
export function outcomeOf({ experiment, variants, checks }: Summary): {
  tone: Tone;
  word: string;
  detail: string;
} {
  if (experiment.status !== 'completed')
    return { tone: 'warn', word: 'Unfinished', detail: progressOf(experiment) };
  const broken = variants.find(({ runs }) => runs.completed === 0);
  if (broken) return { tone: 'bad', word: 'Failed', detail: `No run of ${broken.name} completed.` };
  if (checks.length === 0) return { tone: 'plain', word: 'Completed', detail: 'No thresholds were set.' };
  const failed = checks.filter(({ passed }) => !passed).length;
  const all = plural(checks.length, 'threshold check');
  return failed > 0
    ? { tone: 'bad', word: 'Failed', detail: `${failed} of ${all} failed.` }
    : { tone: 'good', word: 'Passed', detail: `${checks.length} of ${all} passed.` };
}

function progressOf({ status, finished, dataset, variants }: ExperimentInfo): string {
  const done = `${formatCount(finished)} of ${plural(dataset.size * variants.length, 'run')}`;
  return status === 'over-budget'
    ? `The budget was spent after ${done}. Run it again with a larger one to go on.`
    : `The figures cover ${done} so far. If it has stopped, run it again to go on.`;
}

export function verdictOf({ verdict, pairs, same }: Comparison): { tone: Tone; word: string } {
  if (pairs === 0) return { tone: 'warn', word: 'no pairs' };
  if (same === pairs) return { tone: 'plain', word: 'same' };
  if (verdict === undefined) return { tone: 'plain', word: 'too few' };
  return { tone: ({ better: 'good', worse: 'bad', unclear: 'plain' } as const)[verdict], word: verdict };
}

export function formatInterval({ interval }: Comparison, metric: MetricInfo): string {
  return interval
    ? `${formatDifference(interval.low, metric)} to ${formatDifference(interval.high, metric)}`
    : '';
}

export function isModelLabelled({ variants }: Summary, metric: MetricInfo): boolean {
  return variants.some(({ metrics }) => metrics[metric.name]!.modelLabelled);
}

/** What makes a cost less than the whole truth. */
export function caveatsOf({ unpricedCalls, estimatedCalls }: ExperimentInfo['usage']): string[] {
  return [
    unpricedCalls > 0 ? `${plural(unpricedCalls, 'call')} with no known price` : '',
    estimatedCalls > 0 ? `${plural(estimatedCalls, 'call')} with estimated usage` : '',
  ].filter(Boolean);
}
