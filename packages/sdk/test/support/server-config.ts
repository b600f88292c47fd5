/** Lifts the dev server's rate limits, and makes its timers and deletions prompt. */
export const SERVER_CONFIG = {
  'frontend.rps': 100_000,
  'frontend.namespaceRPS': 100_000,
  'frontend.namespaceRPS.visibility': 1_000,
  'history.timerProcessorMaxTimeShift': '50ms',
  'history.transferProcessorEnsureCloseBeforeDelete': false,
  'history.visibilityProcessorEnsureCloseBeforeDelete': false,
};
