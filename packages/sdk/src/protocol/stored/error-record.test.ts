import { expect, test } from 'vitest';
import { ToolTimeoutError } from '../errors/index.js';
import { fromErrorRecord, toErrorRecord } from './error-record.js';

test("one of Perdure's errors gets its class and fields back", () => {
  const revived = fromErrorRecord(toErrorRecord(new ToolTimeoutError('slow', 5)));
  expect(revived).toBeInstanceOf(ToolTimeoutError);
  expect(revived).toMatchObject({ name: 'ToolTimeoutError', toolName: 'slow', timeoutMs: 5 });
});

test('credentials are left out of messages and fields', () => {
  const message = 'Bad key sk-abcdefghijklmnop at postgres://app:hunter2@db/x?api_key=hunter2&page=2';
  const error = Object.assign(new Error(message), {
    apiKey: 'hunter2',
    detail: { accessToken: 'hunter2', tokens: 3 },
  });
  const record = toErrorRecord(error);
  expect(JSON.stringify(record)).not.toMatch(/hunter2|abcdefgh/);
  expect(record).toMatchObject({ message: expect.stringContaining('page=2'), detail: { tokens: 3 } });
});

test('a record is bounded, whatever was thrown', () => {
  const error = Object.assign(new Error('x'.repeat(1e6)), { body: 'y'.repeat(1e6), callback() {} });
  error.cause = error;
  expect(JSON.stringify(toErrorRecord(error)).length).toBeLessThan(120_000);
  expect([null, 3, {}].map((thrown) => toErrorRecord(thrown).name)).toEqual(['Error', 'Error', 'Error']);
});
