import { randomUUID } from 'node:crypto';
import type { ModelMessage } from 'ai';
import { type AgentInput, agentInputCheck, type AgentResult } from '../protocol/api/agent-io.js';
import type { Budget } from '../protocol/errors/index.js';
import {
  CLOSED_REASON,
  type HostAddress,
  type InboxMessage,
  SUPERSEDED_REASON,
  type WhenBusy,
} from '../protocol/stored/inbox.js';
import { copy } from '../protocol/stored/pack.js';
import { type Steer, UNATTENDED_SIGNAL } from '../protocol/stored/signals.js';
import * as check from '../protocol/util/checks.js';
import { unlessNotFound } from '../protocol/util/not-found.js';
import type { Unchecked } from '../protocol/util/values.js';
import type { ClientContext } from './client-context.js';
import { closeHost } from './operations/close-host.js';
import { respondToApproval } from './operations/respond-to-approval.js';
import { sendSignal } from './operations/steer.js';
import type { RunHandle } from './run-handle.js';

export interface SendOptions {
  /** Sending the same id again gives the same turn, within the session's last 2,000 messages. */
  messageId?: string;
  /**
   * What to do if a turn is under way: wait in line, throw `SessionBusyError`, or cancel that turn.
   * @default 'queue'
   */
  whenBusy?: WhenBusy;
  /** The `messageId` of an earlier message to edit or regenerate. Its turn and all after it are dropped. */
  replaces?: string;
  /** For this turn. It applies together with the agent's own budget. */
  budget?: Budget;
}

const sendCheck = check.shape({
  messageId: check.name,
  whenBusy: check.oneOf('queue', 'reject', 'interrupt'),
  replaces: check.name,
  budget: check.budget,
});

/** A conversation with an agent. It starts with its first message, and takes one turn at a time. */
export class Session<Output = unknown> {
  readonly #context: ClientContext;
  readonly #address: HostAddress;
  /** The Temporal workflow that holds it. */
  readonly workflowId: string;

  /** @internal Use `client.session()`. */
  constructor(
    context: ClientContext,
    readonly id: string,
    address: HostAddress,
  ) {
    this.#context = context;
    this.#address = address;
    this.workflowId = address.workflowId;
  }

  /**
   * Returns the message's turn once a worker has accepted it. From then on it is handled once, and in order.
   * A turn that is waiting for an approval has that denied.
   */
  async send(
    message: string | AgentInput,
    options: SendOptions = {},
  ): Promise<RunHandle<AgentResult<Output>>> {
    const input = typeof message === 'string' ? { message } : message;
    check.assertInput(`session "${this.id}"`, agentInputCheck, input);
    check.assertInput('send()', sendCheck, options);
    const { messageId, ...rest } = options;
    // An edit keeps the id of the message that it replaces, and is no repeat of it.
    const id = messageId === undefined || messageId === rest.replaces ? randomUUID() : messageId;
    const sent: InboxMessage = {
      id,
      input: copy(input, 'The message'),
      ...rest,
      ...(messageId && id !== messageId && { messageId }),
    };
    const { turn, behind } = await this.#context.sender.deliver(this.#address, sent);
    if (behind !== undefined) await this.#leave(behind, SUPERSEDED_REASON);
    return this.#context.handleOf({ workflowId: this.workflowId, turn });
  }

  /** The whole conversation, as AI SDK messages. It needs no worker. */
  async messages(): Promise<ModelMessage[]> {
    return (await unlessNotFound(this.#context.backend.history.messages(this.workflowId))) ?? [];
  }

  /** The state as the last turn left it. It needs no worker. */
  async state(): Promise<Unchecked> {
    return (await unlessNotFound(this.#context.backend.history.host(this.workflowId)))?.state;
  }

  /**
   * Ends the session once the messages that it has accepted are handled, and waits up to 10 s for that.
   * Approvals are denied. It stays readable, until a new message starts an empty session under its id.
   */
  close(): Promise<void> {
    const { backend } = this.#context;
    return closeHost(this.#context, this.workflowId, async () => {
      const { current } = await backend.history.host(this.workflowId);
      if (current !== undefined) await this.#leave(current, CLOSED_REASON);
    });
  }

  /** The session knows whether a turn itself waits for an approval, but not whether its delegates do. */
  async #leave(turn: number, reason: string): Promise<void> {
    const { backend } = this.#context;
    const address = { workflowId: this.workflowId, turn };
    const { pendingApprovals } = await backend.history.state(address);
    if (pendingApprovals.length === 0) return;
    // The open ones are denied from here too, so that no later response can come first.
    await Promise.allSettled([
      sendSignal(backend, address, 'send to', UNATTENDED_SIGNAL, { turn, reason } satisfies Steer),
      ...pendingApprovals.map(({ approvalId }) =>
        respondToApproval(backend, address, approvalId, { approved: false, reason }),
      ),
    ]);
  }
}
