import { randomUUID } from 'node:crypto';
import type { RunEvent } from '../protocol/api/events.js';
import {
  type AskOptions,
  DEFAULT_ASK_TIMEOUT_MS,
  handlersOf,
  messageChecks,
  type MessageOptions,
} from '../protocol/api/services.js';
import { RunNotFoundError, RunStatusError } from '../protocol/errors/index.js';
import type { HostAddress, InboxMessage } from '../protocol/stored/inbox.js';
import { copy } from '../protocol/stored/pack.js';
import * as check from '../protocol/util/checks.js';
import { toMilliseconds } from '../protocol/util/duration.js';
import type { Unchecked } from '../protocol/util/values.js';
import type { Asks, Calls } from '../workflow/define/service.js';
import type { ClientContext } from './client-context.js';
import { ask } from './operations/ask.js';
import { closeHost } from './operations/close-host.js';
import type { RunHandle, StreamOptions } from './run-handle.js';

export interface ServiceState<State = unknown> {
  status: 'idle' | 'busy' | 'closed';
  /** The messages that were accepted and are not handled yet, deferred ones and the present one included. */
  pending: number;
  /** The state as it was when the service last had nothing waiting, or continued as new. */
  state: State;
}

/** One instance of a service. Messages from one client arrive in the order in which it sent them. */
export interface ServiceRef<State = Unchecked, Sends = Unchecked, Asked = Unchecked, Signals = Unchecked> {
  /** The Temporal workflow that holds it. */
  readonly id: string;
  /** Resolves once the message is accepted, with the run that handles it. Throws `MailboxFullError`. */
  readonly send: Calls<Sends, MessageOptions, RunHandle<void>>;
  /** Returns the handler's reply, or throws its error. */
  readonly ask: Asks<Asked, AskOptions>;
  /** Needs no worker, and is never refused. */
  readonly signal: Calls<Signals, never, void>;
  /** Reads the service's state. It needs no worker. */
  getState(): Promise<ServiceState<State>>;
  /** The events of all its messages. Each message is a run. */
  stream(options?: StreamOptions): AsyncIterable<RunEvent>;
  /** Ends it once its messages are handled. The next message starts a new one, with `init`. */
  close(): Promise<void>;
}

/** How long `getState()` waits for a worker to run the `init` of a new service. */
const INIT_TIMEOUT_MS = 5_000;

export function serviceRefOf(context: ClientContext, address: HostAddress): ServiceRef {
  const { workflowId } = address;
  const whole = context.handleOf({ workflowId });

  function inboxMessageOf(
    kind: 'send' | 'ask',
    name: string,
    input: unknown,
    options: AskOptions,
  ): InboxMessage {
    check.assertInput(`${kind}.${name}()`, messageChecks[kind], options);
    return {
      id: options.messageId ?? randomUUID(),
      handler: { kind, name },
      input: copy(input, 'The message'),
    };
  }

  async function signal(name: string, payload: unknown): Promise<void> {
    await whole.signal(name, payload).catch(async (error) => {
      if (!(error instanceof RunStatusError || error instanceof RunNotFoundError)) throw error;
      await context.sender.open(address);
      await whole.signal(name, payload);
    });
  }

  return {
    id: workflowId,
    send: handlersOf((name) => async (payload?: unknown, options: MessageOptions = {}) => {
      const { turn } = await context.sender.deliver(address, inboxMessageOf('send', name, payload, options));
      return context.handleOf<void>({ workflowId, turn });
    }),
    ask: handlersOf((name) => async (payload?: unknown, options: AskOptions = {}) => {
      const message = inboxMessageOf('ask', name, payload, options);
      return ask(context, address, message, {
        timeoutMs: toMilliseconds(options.timeout ?? DEFAULT_ASK_TIMEOUT_MS, 'timeout'),
      });
    }),
    signal: handlersOf(
      (name) => (payload?: unknown) => context.sender.inOrder(address, () => signal(name, payload)),
    ),
    async getState() {
      const { open, end, state } = await context.backend.history.host(workflowId, INIT_TIMEOUT_MS);
      const status = end ? 'closed' : open.some(({ deferred }) => !deferred) ? 'busy' : 'idle';
      return { status, pending: open.length, state };
    },
    stream: (options) => whole.stream(options),
    close: () => closeHost(context, workflowId),
  };
}
