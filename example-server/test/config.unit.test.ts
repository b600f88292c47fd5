import { expect, test } from 'vitest';
import { readConfig } from '../config.js';

test('only a token opens it to other hosts', () => {
  expect(readConfig({ API_ACCESS_TOKEN: '' })).toMatchObject({ host: '127.0.0.1', port: 3000 });
  expect(readConfig({ API_ACCESS_TOKEN: 'x' }).host).toBe('0.0.0.0');
  expect(() => readConfig({ API_HOST: '0.0.0.0' })).toThrow('Set API_ACCESS_TOKEN');
  expect(() => readConfig({ API_PORT: 'http' })).toThrow('API_PORT');
});
