import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cipher } from './cipher.js';

const cipher = new Cipher({ key: new Uint8Array(32).fill(7) }, 'the test');

test('opens what the first version of the format sealed', () => {
  const data = Buffer.from(
    'XesP4aFouS6llsLSk3LP04qd/aoa/I/qxQ+MLUaa4hAq+c77rQ/f0e1jy4XDghTfNK9s7Nvjgkp9AA==',
    'base64',
  );
  expect(cipher.open({ keyId: 'bb5d675c0512', data }).toString()).toBe('kept for years');
});

test('opens what it sealed, and nothing that was changed or cut', () => {
  const property = fc.property(fc.uint8Array(), fc.nat(), (plain, position) => {
    const { keyId, data } = cipher.seal(plain);
    expect(cipher.open({ keyId, data })).toEqual(Buffer.from(plain));
    expect(cipher.seal(plain).data).not.toEqual(data);
    const index = position % data.length;
    for (const damaged of [data.with(index, data[index] ^ 1), data.subarray(0, index)])
      expect(() => cipher.open({ keyId, data: damaged })).toThrow(/was changed/);
  });
  fc.assert(property, { seed: 1 });
});
