import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { Output } from '@perdure/sdk/internal/cli';
import { describe, expect, it } from 'vitest';
import { tempDir } from '../../../sdk/test/support/basics.js';
import { experimentOf, reportOf, resultsOf, times, trial, usageOf } from '../../test/support/results.js';
import { buildReport } from './report.js';
import { drawReport } from './terminal/draw-report.js';

async function drawn(report) {
  const stream = new PassThrough();
  await drawReport(report, new Output(stream, {}));
  return text(stream.end());
}

describe('the summary', () => {
  it('leaves errors and failed runs out of means and pairs, and counts them', async () => {
    const rows = [
      [1, 0.5],
      [0.5, 1],
      [0.75, 0.75],
      [1, 'threw'],
      [1, 'failed'],
      ['cancelled', 0.25],
      ['n/a', 'n/a'],
    ];
    const [before, after] = (await reportOf(resultsOf(rows))).summary.variants;
    expect(before.runs).toEqual({ completed: 6, failed: 0, cancelled: 1, pending: 0 });
    expect(before.metrics.score).toEqual({
      n: 5,
      errors: 0,
      mean: 0.85,
      lowest: 0.5,
      highest: 1,
      modelLabelled: false,
    });
    expect(after).toMatchObject({
      runs: { completed: 6, failed: 1 },
      costUsd: 1.75,
      usage: { inputTokens: 700 },
    });
    expect(after.metrics.score).toMatchObject({ n: 4, errors: 1, mean: 0.625 });
    expect(after.metrics.score.comparison).toMatchObject({
      pairs: 3,
      leftOut: 3,
      baselineMean: 0.75,
      variantMean: 0.75,
      difference: 0,
      verdict: 'unclear',
      better: 1,
      worse: 1,
      same: 1,
    });
  });

  it.each([
    ['higher', { verdict: 'worse', better: 1, worse: 12 }],
    ['lower', { verdict: 'better', better: 12, worse: 1 }],
  ])('judges a fall where %s is better', async (better, expected) => {
    const results = resultsOf([...times(12, [1, 0]), [0, 1], ...times(7, [1, 1])]);
    const { summary } = await reportOf(results, { metrics: [{ name: 'score', better }] });
    expect(summary.variants[1].metrics.score.comparison).toMatchObject({
      difference: -0.55,
      same: 7,
      ...expected,
    });
  });

  it('has no mean, difference or verdict where there is nothing to take one from', async () => {
    const { summary } = await reportOf(resultsOf([[1, 'threw']]));
    expect(summary.variants[1].metrics.score).toStrictEqual({
      n: 0,
      errors: 1,
      modelLabelled: false,
      comparison: { pairs: 0, leftOut: 1, better: 0, worse: 0, same: 0 },
    });
  });

  it('does not pass an unfinished experiment, and shows how far it is', async () => {
    const dataset = { name: 'support', version: 1, size: 5 };
    const report = await reportOf(resultsOf([[1, 1], [1]]), { status: 'open', dataset, finished: 3 });
    expect(report.passed).toBe(false);
    expect(report.summary.variants.map(({ runs }) => runs.pending)).toEqual([3, 4]);
    expect(await drawn(report)).toContain('Unfinished. The figures cover 3 of 10 runs so far.');
  });

  it('takes constructor and toString for names like any other', async () => {
    const results = [{ constructor: trial({ toString: { value: 1 } }) }, { constructor: trial() }, {}].map(
      (trials, index) => ({ case: { id: String(index), input: '' }, trials }),
    );
    const report = await reportOf(results, {
      variants: [{ name: 'constructor' }],
      metrics: [{ name: 'toString', better: 'higher' }],
    });
    expect(report.summary).toMatchObject({ passed: true, checks: [] });
    expect(report.summary.variants[0].runs).toMatchObject({ completed: 2, pending: 1 });
    expect(await drawn(report)).toMatch(/^toString +1 +1 +1 +1 +0$/m);
  });
});

describe('the terminal report', () => {
  it('shows the comparison, the worst regressions, divergences, errors and thresholds', async () => {
    const results = resultsOf([
      [1, 0.75],
      [1, 0],
      [1, 0.9],
      [1, 0.5],
      [1, 'threw'],
      [1, 1],
    ]);
    Object.assign(results[1].trials.new, {
      output: 'Ask billing.',
      scores: { score: { value: 0, modelLabelled: true } },
    });
    results[5].trials.new.divergences = [{ name: 'refund', input: { orderId: 7 } }];
    const output = await drawn(await reportOf(results, {}, { score: { min: 0.9, maxErrors: 1 } }));
    expect(output).toMatch(
      /^score\* +1 +0.63 +-0.37 +-0.866 to \+0.126 +unclear +0\/4 +5\n\* model-labelled$/m,
    );
    expect(output).toContain('Regressions: the worst 3 of 4 cases');
    expect(output.match(/^case-\d/gm)).toEqual(['case-1', 'case-3', 'case-0']);
    expect(output).toMatch(/new +Ask billing.\n +score \(model-labelled\) -1\n/);
    expect(output).toContain('new: diverged in 1 case\n  case-5: refund {"orderId":7}');
    expect(output).toContain('new: score threw in 1 case\n  case-4: The judge gave no verdict.');
    expect(output).toContain('FAIL new: score (model-labelled) averages 0.63, below the minimum of 0.9.');
    expect(output).toMatch(/Failed. 1 of 1 threshold check failed.\n$/);
  });

  it('flags an unknown price and an estimate', async () => {
    const [result] = resultsOf([[1, 1]]);
    Object.assign(result.trials.old, { costUsd: 0, usage: usageOf({ unpricedCalls: 1 }) });
    result.trials.new.usage.estimatedCalls = 1;
    const output = await drawn(await reportOf([result]));
    expect(output).toMatch(/^old .* unpriced +120 tokens$/m);
    expect(output).toMatch(/^new .* ~\$0.25 +~120 tokens$/m);
  });

  it('keeps within 100 columns, and spells out what a terminal would obey', async () => {
    const [old, next, cost] = ['a', 'b', 'c'].map((letter) => letter.repeat(64));
    const noisy = `\x1B[2J\n${'語\x07'.repeat(300)}`;
    const results = Array.from({ length: 8 }, (_, index) => ({
      case: { id: `${index}${'x'.repeat(400)}`, input: noisy },
      trials: {
        [old]: trial(
          { [cost]: { value: 1.234e-6 } },
          { output: noisy, usage: usageOf({ inputTokens: 1e9, unpricedCalls: 1 }) },
        ),
        [next]: trial(
          { [cost]: index === 0 ? { error: noisy } : { value: 1.777e-6 * index, modelLabelled: true } },
          { output: noisy, divergences: [{ name: noisy, input: noisy }] },
        ),
      },
    }));
    const experiment = {
      id: noisy,
      variants: [{ name: old }, { name: next }],
      metrics: [{ name: cost, better: 'lower', unit: 'usd' }],
      liveTools: times(9, cost),
    };
    const output = await drawn(await reportOf(results, experiment, { [cost]: { maxRegression: 0 } }));
    expect(output.split('\n').filter((line) => line.replaceAll('語', '..').length > 100)).toEqual([]);
    expect(output).toMatch(/^c{8,}…\* .* worse /m);
    expect(output).toContain('\\u001b[2J');
    expect(output.replaceAll('\n', '')).not.toMatch(/\p{Cc}/u);
  });
});

describe('the JSON report', () => {
  it.each([0, 500])('holds the summary and all of %i cases, in a folder that it makes', async (size) => {
    const results = resultsOf(times(size, [1, 'failed']));
    const report = await reportOf(results);
    const path = join(tempDir(), 'new', 'folder', 'report.json');
    await report.writeJson(path);
    expect(JSON.parse(readFileSync(path, 'utf8'))).toEqual({
      version: 1,
      summary: JSON.parse(JSON.stringify(report.summary)),
      cases: results,
    });
  });

  it('goes to a stream, which stays open, with any text or value', async () => {
    const input = 'nul \0, half \uD83D, control \x9B, reversed \u202E, break \r\n';
    const report = await reportOf([
      { case: { id: '1', input, expected: [7n, Uint8Array.of(1)] }, trials: {} },
    ]);
    const stream = new PassThrough();
    await report.writeJson(stream);
    expect(stream.writable).toBe(true);
    const json = await text(stream.end());
    expect(json).not.toMatch(/[\x9B\u202E]/);
    expect(JSON.parse(json).cases[0].case).toEqual({ id: '1', input, expected: ['7', 'AQ=='] });
  });
});

describe.each(['writeJson', 'writeHtml'])('%s', (method) => {
  it('leaves the old file, and no other, when the cases cannot be read', async () => {
    let reads = 0;
    const report = await buildReport(experimentOf(500), async function* () {
      yield* resultsOf(times(500, [1, 1]));
      if (reads++ > 0) throw new Error('The database went away.');
    });
    const dir = tempDir();
    writeFileSync(join(dir, 'report'), 'old');
    await expect(report[method](join(dir, 'report'))).rejects.toThrow('The database went away.');
    expect(readdirSync(dir)).toEqual(['report']);
    expect(readFileSync(join(dir, 'report'), 'utf8')).toBe('old');
  });

  it('refuses what is no path', async () => {
    await expect((await reportOf([]))[method]()).rejects.toThrow(/must be the path of a file/);
  });
});
