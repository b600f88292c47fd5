import { PerdureError } from './base.js';

/** One reason why a value fails its schema. `path` is dotted, and empty for the value itself. */
export interface Issue {
  path: string;
  message: string;
}

const described = (issues: Issue[]): string =>
  issues.map(({ path, message }) => (path ? `${path}: ${message}` : message)).join('; ');

/** The input of a run, a tool or a call is not what it must be. */
export class InvalidInputError extends PerdureError {
  override name = 'InvalidInputError';
  constructor(
    subject: string,
    readonly issues: Issue[],
  ) {
    super(`Invalid input for ${subject}: ${described(issues)}`);
  }
}

/** What a tool returned, or a model answered, fails its schema. */
export class InvalidOutputError extends PerdureError {
  override name = 'InvalidOutputError';
  constructor(
    subject: string,
    readonly issues: Issue[],
  ) {
    super(`Invalid output from ${subject}: ${described(issues)}`);
  }
}

/** A value that must be recorded holds something that cannot be, such as a function. */
export class UnserializableValueError extends PerdureError {
  override name = 'UnserializableValueError';
  constructor(
    subject: string,
    readonly path: string,
    found: string,
  ) {
    super(
      `${subject} has ${found} at ${path}, which cannot be recorded. Use plain objects, arrays, ` +
        'primitives, Uint8Array, Date, URL, Map or Set.',
    );
  }
}

const sized = (bytes: number): string =>
  bytes < 1e6 ? `${Math.round(bytes / 1e3)} KB` : `${(bytes / 1e6).toFixed(1)} MB`;

export class PayloadTooLargeError extends PerdureError {
  override name = 'PayloadTooLargeError';
  constructor(
    subject: string,
    readonly sizeBytes: number,
    readonly limitBytes: number,
    remedy = 'Set a payloadStore (or PERDURE_PAYLOAD_DIR, or PERDURE_PAYLOAD_URL for S3) on workers and clients, or pass less data.',
  ) {
    const [size, limit] = [sized(sizeBytes), sized(limitBytes)];
    super(`${subject} is ${size === limit ? 'just' : `${size},`} over the limit of ${limit}. ${remedy}`);
  }
}

/** A payload cannot be written to the payload store, or read back from it. */
export class PayloadStoreError extends PerdureError {
  override name = 'PayloadStoreError';
}

/** This process lacks the key that a payload was encrypted with. No run fails for it. */
export class EncryptionKeyError extends PerdureError {
  override name = 'EncryptionKeyError';
}

/** A run went past one of the documented limits, such as the depth of delegation. */
export class LimitExceededError extends PerdureError {
  override name = 'LimitExceededError';
}

/** Stored data was written by a newer release than this one. */
export class UnsupportedFormatError extends PerdureError {
  override name = 'UnsupportedFormatError';
  constructor(subject: string, version: unknown) {
    super(`${subject} has format version ${version}, which this release cannot read. Upgrade @perdure/sdk.`);
  }
}
