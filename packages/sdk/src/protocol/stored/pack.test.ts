import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromBase64, toBase64 } from '../util/base64.js';
import { toPlainJson } from '../util/values.js';
import { pack, unpack } from './pack.js';

const seeded = { seed: 7, numRuns: 300 };
const throughJson = (value) => unpack(JSON.parse(JSON.stringify(pack(value, 'It'))));

test('any value that can be recorded comes back equal', () => {
  const key = fc.oneof(fc.string(), fc.constantFrom('$perdure', 'value', '__proto__'));
  const leaves = [
    fc.string({ unit: 'binary' }),
    fc.uint8Array(),
    fc.date(),
    fc.bigInt(),
    fc.constant(null),
    fc.double().map((n) => n + 0),
  ];
  const values = fc.anything({ key, values: leaves, withMap: true, withSet: true });
  fc.assert(
    fc.property(values, (value) => void expect(throughJson(value)).toEqual(value)),
    seeded,
  );
});

test('plain JSON stays as it is', () => {
  fc.assert(
    fc.property(fc.json(), (text) => void expect(pack(JSON.parse(text), 'It')).toEqual(JSON.parse(text))),
    seeded,
  );
});

test("base64 agrees with Node's", () => {
  const agrees = (bytes) => {
    expect(toBase64(bytes)).toBe(Buffer.from(bytes).toString('base64'));
    expect(fromBase64(toBase64(bytes))).toEqual(bytes);
  };
  fc.assert(fc.property(fc.uint8Array({ maxLength: 100 }), agrees), seeded);
});

test('a class that only holds data is data, and one with methods is refused', () => {
  class Row {
    id = 1;
  }
  class Account extends Row {
    close() {}
  }
  expect(throughJson([new Row()])).toEqual([{ id: 1 }]);
  expect(() => pack({ rows: [new Account()] }, 'It')).toThrow('It has an instance of Account at rows.0');
});

test('a cycle is refused, and a value that is merely shared is not', () => {
  const shared = { a: 1 };
  expect(throughJson([shared, shared])).toEqual([shared, shared]);
  expect(() => pack(Object.assign(shared, { self: shared }), 'It')).toThrow('a circular reference at self');
});

test('a model is shown bytes as base64, and collections as lists', () => {
  const value = { bytes: Buffer.from('hi'), set: new Set([1n]), at: new Date(0) };
  expect(toPlainJson(value)).toEqual({ bytes: 'aGk=', set: ['1'], at: '1970-01-01T00:00:00.000Z' });
});
