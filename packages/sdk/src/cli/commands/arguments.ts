import { InvalidArgumentError } from 'commander';
import { toMilliseconds } from '../../protocol/util/duration.js';

function numeric(expectation: string, holds: (value: number) => boolean): (text: string) => number {
  return (text) => {
    if (/^\d+(\.\d+)?$/.test(text) && holds(Number(text))) return Number(text);
    throw new InvalidArgumentError(`Give ${expectation}.`);
  };
}

export const count = numeric(
  'a whole number of at least 1',
  (value) => Number.isSafeInteger(value) && value >= 1,
);

export const dollars = numeric('an amount such as 0.50', () => true);

export const port = numeric(
  'a port up to 65535, or 0 for a free one',
  (value) => Number.isInteger(value) && value < 65_536,
);

export function duration(text: string): number {
  try {
    return toMilliseconds(text, 'the duration');
  } catch {
    throw new InvalidArgumentError('Give a duration such as 30s or 5m.');
  }
}
