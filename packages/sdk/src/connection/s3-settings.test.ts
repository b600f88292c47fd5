import { expect, test } from 'vitest';
import { resolveSettings } from '../backend/settings.js';
import { s3ConfigOf, s3LocationOf } from './s3-settings.js';

test.each([
  ['s3://bucket', ''],
  ['s3://bucket/', ''],
  ['s3://bucket/team/prod', 'team/prod/'],
  ['s3://bucket//my team/', 'my team/'],
])('%s has the prefix "%s"', (url, prefix) => {
  expect(s3LocationOf(url)).toEqual({ bucket: 'bucket', prefix });
});

test.each([
  '/var/lib/perdure',
  'https://bucket.s3.example/prefix',
  's3://',
  's3://key:hunter2@bucket',
  's3://key/hunter2@bucket',
  's3://localhost:9000/bucket',
  's3://bucket?region=eu-west-1',
  's3://bucket/../other',
  `s3://bucket/${'x'.repeat(301)}`,
])('%s is refused with the remedy, and is not quoted', (url) => {
  expect(() => s3LocationOf(url)).toThrow(
    /^(?!.*hunter2)PERDURE_PAYLOAD_URL is not valid. Give s3:\/\/bucket/,
  );
});

test('an endpoint with no scheme is refused', () => {
  expect(() => s3ConfigOf({ AWS_ENDPOINT_URL: 'minio:9000' })).toThrow(
    'Give one such as http://localhost:9000',
  );
});

test('two stores in the environment are refused, unless an option wins over both', () => {
  const env = { PERDURE_PAYLOAD_URL: 's3://bucket', PERDURE_PAYLOAD_DIR: 'payloads' };
  const payloadStore = { name: 'own' };

  expect(() => resolveSettings({}, env)).toThrow('are both set');
  expect(resolveSettings({ payloadStore }, env).payloadStore).toBe(payloadStore);
});
