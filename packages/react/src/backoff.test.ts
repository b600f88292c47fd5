import { expect, test } from 'vitest';
import { Backoff } from './backoff.js';
import { GatewayError, gatewayChatUrl, gatewayEventsUrl } from './index.js';

const dropped = new TypeError('Failed to fetch');

test('waits double up to a cap, less up to a half, and start over after a success', () => {
  const backoff = new Backoff({ initialDelayMs: 100, maxDelayMs: 500, maxRetries: 5 });
  for (let round = 0; round < 20; round++) {
    for (const ceiling of [100, 200, 400, 500, 500]) {
      expect(backoff.delayAfter(dropped)).toSatisfy((delay) => delay >= ceiling / 2 && delay <= ceiling);
    }
    expect(() => backoff.delayAfter(dropped)).toThrow(dropped);
    backoff.reset();
  }
});

test('only refusals that may pass are tried again', () => {
  const delayAfter = (status) => () => new Backoff().delayAfter(new GatewayError('No', 'NO', status));
  for (const status of [408, 429, 500, 502, 503]) expect(delayAfter(status)()).toBeGreaterThan(0);
  for (const status of [400, 401, 403, 404, 410]) expect(delayAfter(status)).toThrow('No');
});

test('an id stays one segment of its URL', () => {
  expect(gatewayEventsUrl('', 'a/b?c#d')).toBe('/v0/runs/a%2Fb%3Fc%23d/events');
  expect(gatewayChatUrl('https://example.com/api/?v=1', 'a b')).toBe(
    'https://example.com/api/v0/chat/a%20b?v=1',
  );
  expect(() => gatewayEventsUrl('', '..')).toThrow('cannot be an id');
});
