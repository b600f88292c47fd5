import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, json, spliced } from '../../../test/support/arbitraries.js';
import { toMilliseconds } from './duration.js';

test('a duration is a whole number of milliseconds, or an InvalidInputError', () => {
  const worded = fc.tuple(
    fc.oneof(fc.double(), fc.nat()),
    fc.constantFrom('', ' ', '  '),
    fc.constantFrom('ms', 's', 'M', 'hours', 'y', '', 'constructor'),
  );
  return check(
    5_000,
    fc.oneof(
      json,
      fc.double(),
      worded.map((parts) => parts.join('')),
      spliced('1.5 days'),
    ),
    async (given) => {
      const result = await (async () => toMilliseconds(given, 'it'))().catch(({ name }) => name);
      expect(result === 'InvalidInputError' || (Number.isSafeInteger(result) && result >= 0)).toBe(true);
    },
  );
});
