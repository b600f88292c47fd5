import { LIMITS } from '../../dist/testing/dev-server/limits.js';

/** What the tests need of any server, the real one included. */
export const TEST_NEEDS = {
  // Several files share a server, and a test that waits for a list asks for it 50 times a second.
  'frontend.namespaceRPS.visibility': 1_000,
  // A test deletes a history in place of waiting for the retention, and this makes that prompt.
  'history.transferProcessorEnsureCloseBeforeDelete': false,
  'history.visibilityProcessorEnsureCloseBeforeDelete': false,
};

/** For the tests' dev servers: production's limits, and prompt timers. */
export const SERVER_CONFIG = {
  ...LIMITS.production,
  ...TEST_NEEDS,
  'history.timerProcessorMaxTimeShift': '50ms',
};
