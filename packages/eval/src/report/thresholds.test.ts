import { InvalidInputError } from '@perdure/sdk/client';
import { describe, expect, it } from 'vitest';
import { reportOf, resultsOf, times } from '../../test/support/results.js';
import { assertThresholds } from './thresholds.js';

const LOWER = { metrics: [{ name: 'score', better: 'lower', unit: 'usd' }] };
const ALONE = { variants: [{ name: 'old' }] };

async function verdicts(rows, threshold, experiment = {}) {
  const { passed, summary } = await reportOf(resultsOf(rows), experiment, { score: threshold });
  return [passed, ...summary.checks.map(({ message }) => message)];
}

describe('a threshold', () => {
  it('bounds the mean of each variant but the baseline, or of the only one', async () => {
    expect(
      await verdicts(
        [
          [0, 1],
          [0, 0.5],
        ],
        { min: 0.7, max: 0.72 },
      ),
    ).toEqual([
      false,
      'new: score averages 0.75, meeting the minimum of 0.7.',
      'new: score averages 0.75, above the maximum of 0.72.',
    ]);
    expect(await verdicts([[0.5]], { min: 0.7 }, ALONE)).toEqual([
      false,
      'old: score averages 0.5, below the minimum of 0.7.',
    ]);
  });

  it("measures a regression in the metric's own direction", async () => {
    expect(await verdicts([[0.5, 0.25]], { maxRegression: 0.1 })).toEqual([
      false,
      'new: score is 0.25 worse than in old, more than the 0.1 allowed.',
    ]);
    expect(await verdicts([[0.5, 0.25]], { maxRegression: 0 }, LOWER)).toEqual([
      true,
      'new: score is no worse than in old.',
    ]);
    expect(await verdicts([[0.25, 0.5]], { maxRegression: 0.3 }, LOWER)).toEqual([
      true,
      'new: score is $0.25 worse than in old, within the $0.3 allowed.',
    ]);
  });

  it.each([
    [
      [
        [0, 0.1],
        [0, 0.7],
      ],
      { min: 0.4 },
    ],
    [
      [
        [0, 0.1],
        [0, 0.2],
      ],
      { max: 0.15 },
    ],
    [[[0.8, 0.7]], { maxRegression: 0.1 }],
    [
      [
        [0.1, 0.2],
        [0.8, 0.7],
      ],
      { maxRegression: 0 },
    ],
  ])('passes %j right at %j, whatever rounding does', async (rows, threshold) => {
    expect((await verdicts(rows, threshold))[0]).toBe(true);
  });

  it('fails a near miss, with the digits that show it', async () => {
    expect(await verdicts([[1, 0.8999999]], { min: 0.9 })).toEqual([
      false,
      'new: score averages 0.8999999, below the minimum of 0.9.',
    ]);
  });

  it('cannot pass on nothing', async () => {
    expect(await verdicts([], { max: 1 })).toEqual([false, 'new: score has no scored case.']);
    expect(await verdicts([[1, 'n/a']], { maxErrors: 5 })).toEqual([false, 'new: score has no scored case.']);
    expect(
      await verdicts(
        [
          [1, 'n/a'],
          ['n/a', 1],
        ],
        { maxRegression: 1 },
      ),
    ).toEqual([false, 'new: score has no case that old scored too.']);
  });

  it.each(['threw', 'failed', 'cancelled', Number.NaN])(
    'fails over a case that is %s, unless maxErrors allows it',
    async (cell) => {
      const rows = [
        [1, 1],
        [1, cell],
        [1, 'n/a'],
      ];
      expect(await verdicts(rows, { min: 1 })).toEqual([
        false,
        'new: score averages 1, meeting the minimum of 1, but errors left 1 case without a score (maxErrors is 0).',
      ]);
      expect((await verdicts(rows, { min: 1, maxErrors: 1 }))[0]).toBe(true);
      expect(await verdicts(rows, { maxErrors: 0 })).toEqual([
        false,
        'new: score lacks a score in 1 case (maxErrors is 0).',
      ]);
    },
  );

  it("counts the baseline's errors only for a regression, and each case once", async () => {
    expect(
      (
        await verdicts(
          [
            [1, 1],
            ['failed', 1],
          ],
          { min: 1 },
        )
      )[0],
    ).toBe(true);
    const rows = [
      [1, 1],
      ['failed', 1],
      ['threw', 'failed'],
    ];
    expect((await verdicts(rows, { maxRegression: 0, maxErrors: 1 }))[0]).toBe(false);
    expect((await verdicts(rows, { maxRegression: 0, maxErrors: 2 }))[0]).toBe(true);
  });

  it.each(['open', 'over-budget'])('fails while the experiment is %s', async (status) => {
    expect(await verdicts(times(3, [1, 1]), { min: 1 }, { status })).toEqual([
      false,
      'new: score averages 1, meeting the minimum of 1, but the experiment is not finished.',
    ]);
  });
});

describe('thresholds are refused', () => {
  it.each([
    [{ scor: { min: 1 } }, /scor.* is not one of score/],
    [{ constructor: { min: 1 } }, /constructor.* is not one of score/],
    [{ score: 0.9 }, /score.* must be an object/],
    [{ score: {} }, /must have one of min, max/],
    [{ score: { minimum: 1 } }, /score.minimum.* is not one of min/],
    [{ score: { min: '1' } }, /score.min.* must be a number/],
    [{ score: { max: Number.NaN } }, /score.max.* must be a number/],
    [{ score: { min: 2, max: 1 } }, /must be at most max/],
    [{ score: { maxRegression: -1 } }, /at least 0/],
    [{ score: { maxErrors: 0.5 } }, /whole number/],
    [null, /must be an object/],
  ])('as %j', (thresholds, message) => {
    const assert = () => assertThresholds(thresholds, [{ name: 'score', better: 'higher' }]);
    expect(assert).toThrow(InvalidInputError);
    expect(assert).toThrow(message);
  });

  it('with maxRegression and one variant', async () => {
    await expect(verdicts([[1]], { maxRegression: 0 }, ALONE)).rejects.toThrow(/needs a second variant/);
  });
});
