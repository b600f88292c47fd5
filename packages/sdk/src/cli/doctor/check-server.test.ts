import { expect, test } from 'vitest';
import { judgeVersion } from './check-server.js';

test.for([
  ['1.9.2', 'failed'],
  ['1.27.4', 'failed'],
  ['1.28.0', 'ok'],
  ['1.100.0-rc.1', 'ok'],
  ['2.0.0', 'ok'],
  ['', 'skipped'],
] as const)('a server of version "%s" is %s', ([version, status]) => {
  expect(judgeVersion(version).status).toBe(status);
});
