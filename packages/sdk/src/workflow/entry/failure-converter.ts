import { DefaultFailureConverter } from '@temporalio/common';
import { SEALS_FAILURES } from '../../protocol/util/sandbox.js';

/** The sandbox's failure converter, which Temporal loads by path. One bundle serves workers with and without encryption. */
export const failureConverter = new DefaultFailureConverter({
  encodeCommonAttributes: SEALS_FAILURES in globalThis,
});
