import { isTransient } from '../connection/grpc.js';
import { PerdureError } from '../protocol/errors/index.js';

/** A refusal, which is sent as `{ error: { code, message } }`. An `authorize` hook may throw one. */
export class FrontendHandlerError extends PerdureError {
  override name = 'FrontendHandlerError';
  constructor(
    message: string,
    readonly code: string,
    readonly statusCode = 500,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export class ValidationError extends FrontendHandlerError {
  override name = 'ValidationError';
  constructor(message: string) {
    super(message, 'VALIDATION_ERROR', 400);
  }
}

/** A cursor or a message names a turn that the chat does not have. */
export class StreamNotFoundError extends FrontendHandlerError {
  override name = 'StreamNotFoundError';
  constructor(message = 'This chat has no such turn. Load the chat again.') {
    super(message, 'STREAM_NOT_FOUND', 404);
  }
}

/** A run's events could not be read to the end. The run goes on. */
export class StreamFailedError extends FrontendHandlerError {
  override name = 'StreamFailedError';
  constructor(message = 'The stream failed. Connect again to go on.', options?: ErrorOptions) {
    super(message, 'STREAM_FAILED', 500, options);
  }
}

/** A `message` stands in for one that would tell a caller about the deployment. */
const REFUSALS = new Map<string, [statusCode: number, code: string, message?: string]>([
  ['InvalidInputError', [400, 'VALIDATION_ERROR']],
  ['UnserializableValueError', [400, 'VALIDATION_ERROR']],
  ['InvalidCursorError', [400, 'INVALID_CURSOR']],
  ['RunNotFoundError', [404, 'RUN_NOT_FOUND']],
  ['ApprovalNotFoundError', [404, 'APPROVAL_NOT_FOUND']],
  ['RunConflictError', [409, 'RUN_CONFLICT', 'That id is taken. Choose another.']],
  ['RunStatusError', [409, 'WRONG_STATUS']],
  ['SessionBusyError', [409, 'SESSION_BUSY']],
  ['HistoryExpiredError', [410, 'HISTORY_EXPIRED']],
  ['PayloadTooLargeError', [413, 'PAYLOAD_TOO_LARGE']],
  ['LimitExceededError', [409, 'LIMIT_EXCEEDED']],
  ['MailboxFullError', [429, 'MAILBOX_FULL']],
  ['DeliveryTimeoutError', [503, 'NO_WORKER', 'No worker accepted the message in time. Send it again.']],
  ['ConnectionError', [503, 'UNAVAILABLE', 'Temporal cannot be reached. Try again shortly.']],
]);

/** What a caller may be told of an error. */
export function toRefusal(error: unknown): FrontendHandlerError {
  if (error instanceof FrontendHandlerError) return error;
  const name = error instanceof PerdureError ? error.name : isTransient(error) ? 'ConnectionError' : '';
  const [statusCode, code, message] = REFUSALS.get(name) ?? [
    500,
    'INTERNAL_ERROR',
    "The request failed. The cause is in the server's log.",
  ];
  return new FrontendHandlerError(message ?? (error as Error).message, code, statusCode, { cause: error });
}
