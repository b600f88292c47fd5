import { ApplicationFailure, defineUpdate, setHandler, workflowInfo } from '@temporalio/workflow';
import { LimitExceededError, MailboxFullError } from '../../protocol/errors/index.js';
import { toErrorRecord, withoutStack } from '../../protocol/stored/error-record.js';
import {
  DEDUPE_WINDOW,
  DELIVER_UPDATE,
  type DeliveryBatch,
  hasStarted,
  type InboxMessage,
  type InboxState,
  type OpenMessage,
  type Receipt,
  SEALED,
} from '../../protocol/stored/inbox.js';
import { fromRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import { digest } from '../../protocol/util/digest.js';
import type { Execution } from '../execution/execution.js';

export interface InboxRules {
  capacity: number;
  /** Sees each new message before it is accepted, and may throw to refuse it. Returns the receipt's `behind`. */
  admit(message: InboxMessage): number | undefined;
}

/** The messages that a host has accepted. Accepting one only queues it, so no update stays open. */
export class Inbox {
  /** In the order in which they are to be handled. The turn under way is still here. */
  readonly open: OpenMessage[];
  /** Set once the execution is ending. Senders are told to try again, and reach the next one. */
  isSealed = false;
  #lastTurn: number;
  readonly #seen: Map<string, number>;

  constructor(
    private readonly execution: Execution,
    private readonly rules: InboxRules,
  ) {
    const { open = [], lastTurn = 0, seen = [] } = execution.envelope.carried?.inbox ?? {};
    this.open = open;
    this.#lastTurn = lastTurn;
    this.#seen = new Map(seen);
  }

  listen(): void {
    const validator = (_: unknown): void => {
      if (this.isSealed)
        throw ApplicationFailure.create({ type: SEALED, message: 'This execution is ending.' });
      if (!this.execution.isFull) return;
      const error = new LimitExceededError(
        `The history of "${this.execution.workflowId}" is full, since what it holds is too large to carry over. ` +
          'Set a payloadStore, or close it and start anew.',
      );
      throw ApplicationFailure.create({
        message: error.message,
        details: [toRecord({ error: toErrorRecord(error) })],
      });
    };
    const deliver = (record: Stored<DeliveryBatch>): Stored<{ receipts: Receipt[] }> =>
      toRecord({ receipts: fromRecord(record).letters.map((message) => this.#receive(message)) });
    setHandler(defineUpdate<unknown, [Stored<DeliveryBatch>]>(DELIVER_UPDATE), deliver, {
      validator,
    });
  }

  /** Queues a message that cannot be refused. */
  add(message: InboxMessage): OpenMessage {
    const open = { ...message, turn: message.retry?.turn ?? ++this.#lastTurn };
    this.open.push(open);
    return open;
  }

  remove(message: OpenMessage): void {
    const index = this.open.indexOf(message);
    if (index >= 0) this.open.splice(index, 1);
  }

  get state(): InboxState {
    return {
      lastTurn: this.#lastTurn,
      open: this.open,
      seen: [...this.#seen],
      previous: workflowInfo().runId,
    };
  }

  #receive(message: InboxMessage): Receipt {
    const id = digest(message.id);
    const known = this.#seen.get(id) ?? this.open.find(({ turn }) => turn === message.retry?.turn)?.turn;
    if (known !== undefined) return { turn: known, isNew: false };
    try {
      const { capacity } = this.rules;
      const waiting = this.open.filter((open) => !hasStarted(open));
      if (waiting.length >= capacity) throw new MailboxFullError(this.execution.workflowId, capacity);
      const behind = this.rules.admit(message);
      const { turn } = this.add(message);
      this.#seen.set(id, turn);
      if (this.#seen.size > Math.max(DEDUPE_WINDOW, capacity * 2))
        this.#seen.delete(this.#seen.keys().next().value!);
      return { turn, isNew: true, behind };
    } catch (error) {
      return { error: withoutStack(toErrorRecord(error)) };
    }
  }
}
