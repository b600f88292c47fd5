import { expect, test } from 'vitest';
import { proxyFor } from './proxy.js';

const https_proxy = 'http://proxy.test:3128';

test.for([
  ['localhost:7233', undefined],
  ['127.0.0.5:7233', undefined],
  ['[::1]:7233', undefined],
  ['temporal.corp.test:7233', '*'],
  ['temporal.corp.test:7233', 'other.test, .CORP.test'],
  ['temporal.corp.test:7233', '*.corp.test'],
  ['temporal.corp.test', 'temporal.corp.test:7233'],
  ['192.0.2.7:7233', '192.0.2.0/24'],
])('%s is reached directly with NO_PROXY=%s', ([address, NO_PROXY]) => {
  expect(proxyFor(address, { https_proxy, NO_PROXY })).toBeUndefined();
});

test.for([
  ['temporal.corp.test:7233', undefined],
  ['temporal.corp.test:7233', 'orp.test'],
  ['temporal.corp.test:7233', 'corp.test:443'],
  ['192.0.2.7:7233', '192.0.2.8,not/a/range'],
])('%s goes through the proxy with NO_PROXY=%s', ([address, NO_PROXY]) => {
  expect(proxyFor(address, { https_proxy, NO_PROXY })?.host).toBe('proxy.test:3128');
});
