import type { AgentInput } from '../api/agent-io.js';
import type { Spend } from '../api/usage.js';
import { type Budget, type ErrorRecord, InvalidInputError } from '../errors/index.js';
import * as check from '../util/checks.js';
import { hostIdOf } from './ids.js';
import type { Journal } from './run-records.js';
import type { TraceParent } from './trace.js';

// Sessions and services are hosts: long-lived workflows that take messages into an inbox, and handle them
// one at a time. Each message's handling is a turn, which is a run of its own.

export const DELIVER_UPDATE = 'perdure.deliver';
/** The type of the failure that refuses a delivery while an execution ends. The sender tries again. */
export const SEALED = 'perdure.sealed';

export const DEFAULT_INBOX_SIZE = 1_000;

/** How many of the latest message ids a host remembers. */
export const DEDUPE_WINDOW = 2_000;

export const SUPERSEDED_REASON = 'The user sent a new message instead of answering.';
export const CLOSED_REASON = 'The session was closed.';

export type WhenBusy = 'queue' | 'reject' | 'interrupt';

export type HostOptions =
  | { kind: 'session'; sessionId: string; idleTimeoutMs?: number }
  | { kind: 'service' }
  | { kind: 'channel'; topic: string };

/** A host, and how to start it if it is not running. */
export interface HostAddress {
  workflowId: string;
  taskQueue: string;
  /** Absent where only a running one will do. */
  start?: { name: string; input?: unknown; host: HostOptions };
  /** With no such host running, the message is dropped. */
  isOptional?: true;
}

export interface InboxMessage {
  id: string;
  /** An `AgentInput` for a session, a payload for a service. */
  input: unknown;
  /** A service's handler. */
  handler?: { kind: 'send' | 'ask' | 'signal'; name: string };
  /** The services that cannot go on until this message is answered. */
  waiters?: string[];
  whenBusy?: WhenBusy;
  budget?: Budget;
  /** The sender's span. Each turn belongs to the trace of its own message. */
  trace?: TraceParent;
  /** What a chat client calls the user's message. By default `id`. */
  messageId?: string;
  /** Drops the turn whose message has this id, and all after it. */
  replaces?: string;
  /** Takes up a failed turn again, under its number. A session needs its count of `steps`, a service its `journal`. */
  retry?: { turn: number; spend: Spend; steps: number; journal?: Journal };
}

export type SessionMessage = InboxMessage & { input: AgentInput };

/** A message that was accepted, and whose turn has not ended. */
export interface OpenMessage extends InboxMessage {
  turn: number;
  interrupted?: true;
  /** Once nobody is there to respond: the reason that its approvals are denied with. */
  unattended?: string;
  /** What its turn has spent so far. It is set when the turn starts. */
  spend?: Spend;
  /** Put back by its handler, until another message has been handled. */
  deferred?: true;
  wasDeferred?: true;
  /** Cancelled while its host was continuing as new. The next execution ends its turn. */
  cancelled?: true;
}

export type Receipt =
  | {
      turn: number;
      isNew: boolean;
      /** The turn under way, if it waits for children that may need an approval. */
      behind?: number;
      error?: undefined;
    }
  | { error: ErrorRecord };

export interface InboxState {
  lastTurn: number;
  open: OpenMessage[];
  /** Digests of ids, oldest first. */
  seen: [id: string, turn: number][];
  /** The execution before this one. Readers walk back through these to find an old turn. */
  previous?: string;
  isClosing?: true;
}

/** The workflow type of the host that holds one topic's subscribers. */
export const CHANNEL_TYPE = 'perdure.channel';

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

/** The argument of `DELIVER_UPDATE`. */
export interface DeliveryBatch {
  letters: InboxMessage[];
}

/** Whether the message's turn has started, in this execution or in an earlier one. */
export const hasStarted = ({ spend }: OpenMessage): boolean => spend !== undefined;
