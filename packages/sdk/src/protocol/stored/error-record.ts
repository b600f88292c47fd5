import * as errors from '../errors/index.js';
import type { ErrorRecord } from '../errors/index.js';
import { redact, isSecretKey } from '../util/redact.js';
import { tagOf } from '../util/values.js';
import { pack } from './pack.js';

const MAX_TEXT_LENGTH = 8_000;
const MAX_FIELDS = 32;
const MAX_CAUSES = 5;

/** HTTP clients hang the whole exchange on their errors, credentials included. */
const EXCHANGE_FIELDS =
  /^(config|request|requestBodyValues|response|responseBody|responseHeaders|headers|failure)$/;

const CLASSES: Record<string, { prototype: Error }> = {
  ...errors,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
};

export function toErrorRecord(thrown: unknown, causesLeft = MAX_CAUSES): ErrorRecord {
  if (typeof thrown !== 'object' || thrown === null) return { name: 'Error', message: clip(String(thrown)) };
  const { name, message, stack, cause, ...fields } = thrown as Record<string, unknown>;
  const kept = Object.entries(fields)
    .filter(([key]) => !EXCHANGE_FIELDS.test(key) && !isSecretKey(key))
    .flatMap(([key, value]) => (isSmallData(value) ? [[key, scrub(value)]] : []));
  return {
    name: nameOf(thrown, name),
    message: clip(typeof message === 'string' ? message : 'An object without a message was thrown.'),
    ...Object.fromEntries(kept.slice(0, MAX_FIELDS)),
    ...(typeof stack === 'string' && { stack: clip(stack) }),
    ...(cause !== undefined && causesLeft > 0 && { cause: toErrorRecord(cause, causesLeft - 1) }),
  };
}

/** Perdure's errors and the built-in ones get their class back; any other is an `Error` of that name. */
export function fromErrorRecord({ message, stack, cause, ...fields }: ErrorRecord): Error {
  const error = new Error(message, cause && { cause: fromErrorRecord(cause) });
  if (Object.hasOwn(CLASSES, fields.name)) Object.setPrototypeOf(error, CLASSES[fields.name]!.prototype);
  Object.defineProperties(error, Object.getOwnPropertyDescriptors(fields));
  error.stack = stack ?? `${fields.name}: ${message}`;
  return error;
}

/** For events and states, which may be shown to end users. */
export function withoutStack({ stack: _, cause, ...rest }: ErrorRecord): ErrorRecord {
  return { ...rest, ...(cause && { cause: withoutStack(cause) }) };
}

export function messageOf(thrown: unknown): string {
  return toErrorRecord(thrown, 0).message;
}

/** A subclass that sets no `name` is known by its class. */
function nameOf(thrown: object, name: unknown): string {
  if (typeof name === 'string' && name !== 'Error') return clip(name);
  return (tagOf(thrown) === 'Error' && thrown.constructor?.name) || 'Error';
}

function clip(text: string): string {
  return redact(text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text);
}

function isSmallData(value: unknown): boolean {
  try {
    return JSON.stringify(pack(value, 'An error')).length <= MAX_TEXT_LENGTH;
  } catch {
    return false;
  }
}

function scrub(value: unknown): unknown {
  if (typeof value === 'string') return redact(value);
  if (Array.isArray(value)) return value.map(scrub);
  if (tagOf(value) !== 'Object') return value;
  const entries = Object.entries(value as object);
  return Object.fromEntries(
    entries.map(([key, item]) => [key, isSecretKey(key) ? '[redacted]' : scrub(item)]),
  );
}
