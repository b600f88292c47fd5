import { describe, expect, it } from 'vitest';
import { seeded, times } from '../../test/support/results.js';
import { criticalT, Moments, Pairs } from './statistics.js';

function pairsOf(rows, canBeBinary = true) {
  const pairs = new Pairs(canBeBinary);
  for (const [baseline, value] of rows) pairs.add(baseline, value);
  return pairs;
}

const near = (value) => expect.closeTo(value, 9);

describe('the t interval', () => {
  // From scipy.stats.t.ppf(0.975, degrees).
  it.each([
    [1, 12.706204736174694],
    [2, 4.302652729749462],
    [3, 3.1824463052837078],
    [4, 2.7764451051977934],
    [30, 2.0422724563012378],
    [999, 1.9623414611334493],
    [99_999, 1.9599877077718442],
  ])('has the critical value that SciPy gives for %i degrees of freedom', (degrees, expected) => {
    expect(criticalT(degrees)).toBeCloseTo(expected, 8);
  });

  it.each([0, 1e5])('equals that of scipy.stats.ttest_rel, with scores around %d', (offset) => {
    const before = [0.9, 0.7, 0.8, 0.4, 1, 0.65, 0.3, 0.85];
    const after = [0.6, 0.75, 0.5, 0.1, 0.8, 0.65, 0.2, 0.4];
    const pairs = pairsOf(before.map((value, index) => [value + offset, after[index] + offset]));
    expect(pairs.mean).toEqual(near(-0.2));
    expect(pairs.interval()).toEqual({
      low: near(-0.3430688401672),
      high: near(-0.0569311598328),
      method: 'paired-t',
    });
  });

  it('is not given for one pair, nor for a few that differ alike', () => {
    expect(pairsOf([[1, 0]]).interval()).toBeUndefined();
    expect(pairsOf(times(5, [0.75, 0.5])).interval()).toBeUndefined();
    expect(
      pairsOf([
        [0.3, 0.2],
        [0.8, 0.7],
      ]).interval(),
    ).toBeUndefined();
    expect(pairsOf(times(6, [0.75, 0.5])).interval()).toMatchObject({ low: -0.25, high: -0.25 });
  });

  it('serves a quantity that happens to be 0 throughout', () => {
    expect(pairsOf(times(10, [0, 0]), false).interval()).toEqual({ low: 0, high: 0, method: 'paired-t' });
  });
});

describe('the interval for scores of 0 and 1', () => {
  // From the formula in counts, worked with NumPy.
  it.each([
    { rose: 2, fell: 11, same: 27, low: -0.3830032904683, high: -0.0455681381032 },
    { rose: 0, fell: 0, same: 10, low: -0.2309839707249, high: 0.2309839707249 },
    { rose: 0, fell: 10, same: 0, low: -1, high: -0.5205795584959 },
    { rose: 0, fell: 3, same: 0, low: -1, high: 0.1012180324613 },
  ])('has a width where $rose rose, $fell fell and $same stayed', ({ rose, fell, same, low, high }) => {
    const pairs = pairsOf([...times(rose, [0, 1]), ...times(fell, [1, 0]), ...times(same, [1, 1])]);
    expect(pairs.interval()).toEqual({ low: near(low), high: near(high), method: 'bonett-price' });
  });
});

describe('over 4,000 simulated experiments', () => {
  const normal = (random) => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  const continuous = (random) => {
    const difficulty = 5 * normal(random);
    return [difficulty, difficulty + 0.3 + normal(random)];
  };
  const binary = (rise, fall) => (random) => {
    const draw = random();
    return draw < rise ? [0, 1] : draw < rise + fall ? [1, 0] : [1, 1];
  };

  it.each([
    { scores: 'continuous', size: 4, truth: 0.3, draw: continuous, most: 0.965 },
    { scores: 'continuous', size: 40, truth: 0.3, draw: continuous, most: 0.965 },
    { scores: 'pass or fail', size: 40, truth: -0.15, draw: binary(0.1, 0.25), most: 0.97 },
    { scores: 'rarely changing', size: 20, truth: -0.05, draw: binary(0, 0.05), most: 1 },
  ])('the interval of $size $scores scores holds the true difference', ({ size, truth, draw, most }) => {
    const random = seeded(20_260_304);
    const held = Array.from({ length: 4_000 }, () =>
      pairsOf(Array.from({ length: size }, () => draw(random))).interval(),
    ).filter(({ low, high }) => low <= truth && truth <= high);
    expect(held.length / 4_000).toBeGreaterThan(0.935);
    expect(held.length / 4_000).toBeLessThanOrEqual(most);
  });
});

describe('rounding', () => {
  it('does not build up over 100,000 values', () => {
    const moments = new Moments();
    for (let count = 0; count < 100_000; count++) moments.add(0.1);
    expect(moments.mean).toBe(0.1);
  });

  it('is no difference', () => {
    expect(pairsOf(times(10, [0.3, 0.1 + 0.2]))).toMatchObject({ higher: 0, lower: 0, mean: 0 });
  });
});
