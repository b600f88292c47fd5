import fc from 'fast-check';

export const check = (numRuns, ...property) =>
  fc.assert(fc.asyncProperty(...property), { seed: 20_261, numRuns });

export const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.constantFrom('', ' ', '\0', '\ud83d', '~1', '__proto__', 'x'.repeat(300)),
);

/** Any JSON, with the keys and values that mean something to JavaScript or to Perdure. */
export const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(text, fc.constantFrom(null, true, false, 0, -1, 1.5, 1e9, 1e300, 'date', 'bigint')),
    fc.array(tie('json'), { maxLength: 3 }),
    fc.dictionary(
      fc.constantFrom(
        '__proto__',
        'constructor',
        'toString',
        '$perdure',
        'perdure',
        'value',
        'type',
        'length',
      ),
      tie('json'),
    ),
  ),
}));

/** The text, with a stretch of it replaced. */
export const spliced = (given) =>
  fc
    .tuple(fc.nat(given.length), fc.nat(3), fc.string({ maxLength: 3 }))
    .map(([at, count, put]) => given.slice(0, at) + put + given.slice(at + count));
