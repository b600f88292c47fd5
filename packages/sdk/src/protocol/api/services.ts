import * as check from '../util/checks.js';
import type { Duration } from '../util/duration.js';
import { fieldsOf } from '../util/values.js';

export const DEFAULT_ASK_TIMEOUT_MS = 60_000;

export interface MessageOptions {
  /** The same id again is the same message, within the service's last 2,000. */
  messageId?: string;
}

export interface AskOptions extends MessageOptions {
  /** After that the ask throws `AskTimeoutError`. The service still handles it. @default '1m' */
  timeout?: Duration;
}

export const messageChecks = {
  send: check.shape({ messageId: check.name }),
  ask: check.shape({ messageId: check.name, timeout: check.duration }),
};

/** JavaScript calls these by itself, which must send no message. */
export const RESERVED_HANDLERS = ['then', 'toJSON', 'toString', 'valueOf'];

/** An object with a function for every name, for the handlers of a service. */
export function handlersOf<Call>(call: (name: string) => Call): Record<string, Call> {
  const isHandler = (name: string | symbol): name is string =>
    typeof name === 'string' && !RESERVED_HANDLERS.includes(name);
  return new Proxy({}, { get: (_, name) => (isHandler(name) ? call(name) : undefined) });
}

/** How a run that is monitored or linked has ended. */
export interface Exit {
  id: string;
  status: 'completed' | 'failed' | 'cancelled';
  output?: unknown;
  error?: { name: string; message: string; [field: string]: unknown };
}

export const isServiceCheck = check.must('a service()', (value) => fieldsOf(value).kind === 'service');
