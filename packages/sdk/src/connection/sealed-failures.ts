import { DefaultFailureConverter, type FailureConverter } from '@temporalio/common';
import { isKeyFailure } from '../protocol/stored/failures.js';

const plain = new DefaultFailureConverter();
const sealed = new DefaultFailureConverter({ encodeCommonAttributes: true });

/**
 * Moves a failure's message and stack into a payload, where the codec encrypts them. Temporal loads it by path.
 * The failure for a missing key stays plain: if it were sealed with the wrong key, no other worker could read past it.
 */
export const failureConverter: FailureConverter = {
  errorToFailure: (error, ...rest) => (isKeyFailure(error) ? plain : sealed).errorToFailure(error, ...rest),
  failureToError: (...args) => sealed.failureToError(...args),
};
