import { randomUUID } from 'node:crypto';
import type { ModelMessage } from 'ai';
import { foldHost } from '../history/views/host.js';
import { readMessages } from '../history/views/messages.js';
import { readState } from '../history/views/state.js';
import { type AgentInput, agentInputCheck, type AgentResult } from '../protocol/api/agent-io.js';
import type { Budget } from '../protocol/api/usage.js';
import { RunNotFoundError } from '../protocol/errors/index.js';
import {
  CLOSED_REASON,
  type HostAddress,
  type Letter,
  SUPERSEDED_REASON,
  type WhenBusy,
} from '../protocol/stored/inbox.js';
import { type Steer, UNATTENDED_SIGNAL } from '../protocol/stored/run-records.js';
import * as check from '../protocol/util/checks.js';
import { copy, type Unchecked } from '../protocol/util/values.js';
import type { ClientContext } from './client-context.js';
import { closeHost } from './operations/close-host.js';
import { answerApproval } from './operations/respond-to-approval.js';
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
  /** For this turn. It holds together with the agent's own. */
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
   * Gives the message's turn once a worker has accepted it. From then on it is handled once, and in order.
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
    const letter: Letter = {
      id,
      input: copy(input, 'The message'),
      ...rest,
      ...(messageId && id !== messageId && { messageId }),
    };
    const { turn, behind } = await this.#context.courier.deliver(this.#address, letter);
    if (behind !== undefined) await this.#leave(behind, SUPERSEDED_REASON);
    return this.#context.handleOf({ workflowId: this.workflowId, turn });
  }

  /** The whole conversation, as AI SDK messages. It needs no worker. */
  messages(): Promise<ModelMessage[]> {
    return ifStarted(readMessages(this.#context.link.tails, this.workflowId), []);
  }

  /** The state as the last turn left it. It needs no worker. */
  state(): Promise<Unchecked> {
    return ifStarted(
      this.#context.link.tails.current(this.workflowId, (tail) => foldHost(tail).state),
      undefined,
    );
  }

  /**
   * Ends the session once the messages that it has accepted are handled, and waits up to 10 s for that.
   * Approvals are denied. It stays readable, until a new message starts an empty session under its id.
   */
  close(): Promise<void> {
    const { link } = this.#context;
    return closeHost(link, this.workflowId, async () => {
      const { current } = await link.tails.current(this.workflowId, foldHost);
      if (current !== undefined) await this.#leave(current, CLOSED_REASON);
    });
  }

  /** The session knows whether a turn itself waits for an approval, but not whether its delegates do. */
  async #leave(turn: number, reason: string): Promise<void> {
    const { link } = this.#context;
    const address = { workflowId: this.workflowId, turn };
    const { pendingApprovals } = await readState(link.tails, address);
    if (pendingApprovals.length === 0) return;
    // The open ones are denied from here too, so that no later answer can come first.
    await Promise.allSettled([
      sendSignal(link, address, 'send to', UNATTENDED_SIGNAL, { turn, reason } satisfies Steer),
      ...pendingApprovals.map(({ approvalId }) =>
        answerApproval(link, address, approvalId, { approved: false, reason }),
      ),
    ]);
  }
}

function ifStarted<Value, Otherwise>(
  reading: Promise<Value>,
  otherwise: Otherwise,
): Promise<Value | Otherwise> {
  return reading.catch((error) => (error instanceof RunNotFoundError ? otherwise : Promise.reject(error)));
}
