/**
 * Dynamic config for each value of the `limits` option. `production` has the stricter of Temporal Cloud's
 * and a stock cluster's value, wherever the dev server's is laxer. docs/server-limits.md has the sources.
 */
export const LIMITS = {
  dev: {},
  production: {
    // Cloud's.
    'limit.memoSize.error': 40 * 1_024,
    'frontend.namespaceRPS': 2_000,
    'worker.schedulerNamespaceStartWorkflowRPS': 10,
    'history.businessIDReuseRate': 1,
    // Cloud allows a burst of new executions for one id, and does not publish its size.
    'history.businessIDReuseBurstRatio': 5,
    // A stock cluster's.
    'frontend.namespaceRPS.visibility': 10,
    // The width of the id columns in a cluster on Postgres or MySQL.
    'limit.maxIDLength': 255,
  },
} as const;
