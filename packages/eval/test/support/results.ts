import { buildReport } from '../../src/report/report.js';

export const usageOf = (usage = {}) => ({
  inputTokens: 100,
  outputTokens: 20,
  cacheReadTokens: 0,
  cacheWriteTokens: 0,
  reasoningTokens: 0,
  unpricedCalls: 0,
  estimatedCalls: 0,
  ...usage,
});

export const trial = (scores = {}, rest = {}) => ({
  runId: 'run',
  status: 'completed',
  output: 'An answer',
  toolCalls: [],
  divergences: [],
  usage: usageOf(),
  costUsd: 0.25,
  scores,
  ...rest,
});

export const experimentOf = (size, rest = {}) => ({
  id: 'trial-run',
  dataset: { name: 'support', version: 1, size },
  variants: [{ name: 'old' }, { name: 'new' }],
  metrics: [{ name: 'score', better: 'higher' }],
  liveTools: [],
  status: 'completed',
  finished: size * (rest.variants?.length ?? 2),
  usage: usageOf(),
  costUsd: 1,
  startedAt: new Date('2026-03-04T09:30:00Z'),
  ...rest,
});

export function reportOf(results, experiment = {}, thresholds = undefined) {
  return buildReport(
    experimentOf(results.length, experiment),
    async function* () {
      yield* results;
    },
    thresholds,
  );
}

function trialFor(cell) {
  if (cell === 'threw') return trial({ score: { error: 'The judge gave no verdict.' } });
  if (cell === 'failed' || cell === 'cancelled')
    return trial(
      {},
      { status: cell, output: undefined, error: { name: 'ModelError', message: 'Overloaded' } },
    );
  return trial(cell === 'n/a' ? {} : { score: { value: cell } });
}

/** A row is a case, and a cell the `score` of `old` or `new`: a number, `threw`, `failed`, `cancelled` or `n/a`. */
export const resultsOf = (rows) =>
  rows.map((row, index) => ({
    case: { id: `case-${index}`, input: `Question ${index}` },
    trials: Object.fromEntries(row.map((cell, column) => [['old', 'new'][column], trialFor(cell)])),
  }));

export const times = (count, row) => Array.from({ length: count }, () => row);

/** Uniform from 0 to 1, and the same for the same seed. */
export function seeded(seed) {
  let state = seed;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}
