import * as check from '../util/checks.js';
import type { Duration } from '../util/duration.js';
import { InvalidInputError } from '../errors/index.js';
import type { ExecRecord, ExecRequest } from './exec.js';
import { hostIdOf } from '../stored/ids.js';
import type { HostAddress, Letter } from '../stored/inbox.js';

/** The workflow type of the host that holds one topic's subscribers. */
export const CHANNEL_TYPE = 'perdure.channel';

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

/** What an address is made from. */
interface Addressable {
  name: string;
  role?: string;
  key?(input: never): string | number;
}

export function serviceAddressOf(service: Addressable, input: unknown, taskQueue: string): HostAddress {
  const { name, role, key } = service;
  const start = { name, input, host: { kind: 'service' as const } };
  if (role !== undefined) return { workflowId: roleIdOf(role), taskQueue, start };
  const value = key ? key(input as never) : 'only';
  const text = typeof value === 'number' ? String(value) : value;
  if (check.name(text).length > 0) {
    const message = `its key must be a number, or text of 1 to 200 characters, and is ${JSON.stringify(value)}`;
    throw new InvalidInputError(`service "${name}"`, [{ path: '', message }]);
  }
  return { workflowId: hostIdOf('service', name, text), taskQueue, start };
}

export const roleIdOf = (role: string): string => hostIdOf('role', role);

/** Only a subscriber starts a topic, since its task queue has a worker for certain. */
export function channelAddressOf(topic: string, taskQueue: string, isSubscribing = false): HostAddress {
  const address = { workflowId: hostIdOf('channel', topic), taskQueue };
  return isSubscribing
    ? { ...address, start: { name: CHANNEL_TYPE, host: { kind: 'channel', topic } } }
    : { ...address, isOptional: true };
}

/** JavaScript calls these by itself, which must send no message. */
export const RESERVED_HANDLERS = ['then', 'toJSON', 'toString', 'valueOf'];

/** An object with a function for every name, for the handlers of a service. */
export function handlersOf<Call>(call: (name: string) => Call): Record<string, Call> {
  const isHandler = (name: string | symbol): name is string =>
    typeof name === 'string' && !RESERVED_HANDLERS.includes(name);
  return new Proxy({}, { get: (_, name) => (isHandler(name) ? call(name) : undefined) });
}

/** The steps that a worker runs with code of its own. They get a tool's attempts, heartbeats and cancellation. */
export interface Builtins {
  /** Starts a service unless it is running. */
  open(input: { address: HostAddress }): void;
  /** With no `id`, the letter gets the step's idempotency key. With a `timeoutMs`, the step waits for the reply. */
  deliver(input: {
    address: HostAddress;
    letter: Omit<Letter, 'id'> & { id?: string };
    timeoutMs?: number;
  }): unknown;
  isOpen(input: { workflowId: string }): boolean;
  awaitExit(input: { runId: string }): Exit;
  exec(input: ExecRequest): ExecRecord;
}

/** How a run that is monitored or linked has ended. */
export interface Exit {
  id: string;
  status: 'completed' | 'failed' | 'cancelled';
  output?: unknown;
  error?: { name: string; message: string; [field: string]: unknown };
}
