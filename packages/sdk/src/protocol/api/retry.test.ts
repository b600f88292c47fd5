import { expect, test } from 'vitest';
import { toMilliseconds } from '../util/duration.js';
import { retryDelayMs } from './retry.js';

test.each([
  [{}, [1_000, 2_000, 4_000, 60_000]],
  [{ backoff: 'linear', initialDelay: '2s' }, [2_000, 4_000, 6_000, 60_000]],
  [{ backoff: 'fixed', initialDelay: '5m' }, [300_000, 300_000, 300_000, 300_000]],
  [{ maxDelay: 1_500 }, [1_000, 1_500, 1_500, 1_500]],
])('delays grow as %j says', (retry, delays) => {
  expect([1, 2, 3, 5_000].map((failures) => retryDelayMs(retry, failures, 0))).toEqual(delays);
});

test("jitter only shortens the backoff, and never the provider's Retry-After, which has a cap", () => {
  expect([retryDelayMs({}, 1, 0.5), retryDelayMs({ jitter: false }, 1, 0.5)]).toEqual([900, 1_000]);
  expect(retryDelayMs({}, 1, 0.99, 90_000)).toBe(90_000);
  expect(retryDelayMs({}, 1, 0, 86_400_000)).toBe(300_000);
  expect(retryDelayMs({ maxDelay: '2s' }, 1, 0, 5_000)).toBe(2_000);
});

test('durations are milliseconds, or a number with a unit', () => {
  expect([250, '250ms', '1.1s', '2 Minutes', '1d'].map((each) => toMilliseconds(each, 'it'))).toEqual([
    250, 250, 1_100, 120_000, 86_400_000,
  ]);
  for (const wrong of ['30', 'soon', '-1s', '1 fortnight', '', -1, Number.NaN, Infinity, null]) {
    expect(() => toMilliseconds(wrong, 'it')).toThrow('is no duration');
  }
});
