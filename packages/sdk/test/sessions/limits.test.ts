import { PayloadTooLargeError } from '@perdure/sdk';
import { expect, test } from 'vitest';
import { noise } from '../support/harness.js';
import { echo, open, say } from './app.js';

test('a transcript that outgrows what can be carried gives a clear error, and stays readable', async () => {
  const session = open(echo);
  let outcome;
  let turns = 0;
  while (!((outcome = await say(session, noise(900_000)).catch((error) => error)) instanceof Error)) turns++;
  expect(outcome).toBeInstanceOf(PayloadTooLargeError);
  expect(outcome.message).toMatch(/The transcript of session .* payloadStore/);
  expect(await session.messages()).toHaveLength(turns * 2);
  expect(await say(session, { message: 'anew', messages: [] })).toBe('0:anew');
  expect(await say(session, 'more')).toBe('1:more');
});
