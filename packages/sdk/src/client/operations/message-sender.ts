import { setTimeout as sleep } from 'node:timers/promises';
import {
  WithStartWorkflowOperation,
  WorkflowExecutionAlreadyStartedError,
  WorkflowNotFoundError,
  WorkflowUpdateFailedError,
  WorkflowUpdateStage,
} from '@temporalio/client';
import type { Backend } from '../../backend/backend.js';
import { assertIdFits } from '../../backend/namespace-limits.js';
import { GRPC, grpcCodeOf, isTransient } from '../../connection/grpc.js';
import type { ExecutionAddress } from '../../history/index.js';
import { activeTrace } from '../../observability/tracing.js';
import {
  ConnectionError,
  DeliveryTimeoutError,
  RunCancelledError,
  type ErrorRecord,
  RunNotFoundError,
} from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import {
  DELIVER_UPDATE,
  type DeliveryBatch,
  type HostAddress,
  type InboxMessage,
  type Receipt,
} from '../../protocol/stored/inbox.js';
import { fromRecord, maybeRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import { byteLength, fieldsOf } from '../../protocol/util/values.js';
import { hostStartOptions } from './start-host.js';
import { assertSameDefinition } from './start-run.js';
import { typedError, typedErrors } from './typed-errors.js';

export type Delivery = Extract<Receipt, { turn: number }> & { execution: ExecutionAddress };

/** What it takes to send a message and to read what came of it. */
export interface Sending {
  backend: Backend;
  sender: MessageSender;
}

/** A message, or a signal that must keep its place among the messages. */
type QueueItem = Unsent | (() => Promise<void>);

interface Unsent {
  address: HostAddress;
  message: InboxMessage;
  bytes: number;
  settle(result: Delivery | Promise<never>): void;
}

const MAX_BATCH_MESSAGES = 100;
const MAX_BATCH_BYTES = 500_000;
const WARN_AFTER_MS = 4_000;
const TIMEOUT_MS = 60_000;

/**
 * Delivers messages to sessions and services. It has one update in flight for each, so its messages arrive in
 * the order in which they were handed over, and those that pile up meanwhile travel together.
 */
export class MessageSender {
  readonly #queues = new Map<string, QueueItem[]>();

  constructor(private readonly backend: Backend) {}

  /** Resolves once the message is in the host's history. Throws what the host refused it with. */
  async deliver(address: HostAddress, given: InboxMessage): Promise<Delivery> {
    const message = { ...given, trace: given.trace ?? activeTrace() };
    const bytes = byteLength(toRecord(message, 'The message'));
    return new Promise((settle) => this.#enqueue(address, { address, message, bytes, settle }));
  }

  /** Calls `send` after the messages that were handed over before, and before those that follow. */
  inOrder(address: HostAddress, send: () => Promise<void>): Promise<void> {
    return new Promise((resolve, reject) => this.#enqueue(address, () => send().then(resolve, reject)));
  }

  /** Starts the host unless it is running. One that cannot go on is left as it is, so that it can be read and closed. */
  async open(address: HostAddress, isClosing = false): Promise<void> {
    const options = await hostStartOptions(this.backend, address, isClosing).catch((error) => {
      if (!(error instanceof RunCancelledError)) throw error;
    });
    if (!options) return;
    const { workflowId, start } = address;
    try {
      await typedErrors(workflowId, () => this.backend.temporal.workflow.start(start!.name, options));
    } catch (error) {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
      await assertSameDefinition(this.backend.history, workflowId, start!.name);
    }
  }

  #enqueue(address: HostAddress, item: QueueItem): void {
    const queue = this.#queues.get(address.workflowId);
    if (queue) return void queue.push(item);
    this.#queues.set(address.workflowId, [item]);
    void this.#drain(address.workflowId);
  }

  async #drain(workflowId: string): Promise<void> {
    const queue = this.#queues.get(workflowId)!;
    while (queue.length > 0) {
      const [first] = queue;
      if (typeof first === 'function') {
        await first();
        queue.shift();
        continue;
      }
      let bytes = 0;
      const batch = takeBatch(queue, (unsent, index) => {
        bytes += unsent.bytes;
        return index === 0 || (bytes <= MAX_BATCH_BYTES && index < MAX_BATCH_MESSAGES);
      });
      try {
        const { receipts, execution } = await this.#send(
          batch.find((unsent) => unsent.address.start)?.address ?? first!.address,
          batch.map(({ message }) => message),
        );
        for (const [index, receipt] of receipts.entries()) {
          batch[index]!.settle(
            receipt.error ? Promise.reject(fromErrorRecord(receipt.error)) : { ...receipt, execution },
          );
        }
      } catch (error) {
        // With no worker, each batch behind this one would wait out a timeout of its own.
        const failed =
          error instanceof DeliveryTimeoutError || error instanceof ConnectionError
            ? [...batch, ...takeBatch(queue)]
            : batch;
        for (const { settle } of failed) settle(Promise.reject(error));
      }
    }
    this.#queues.delete(workflowId);
  }

  /** Tries until a worker has taken the messages. The host knows a message that comes twice by its id. */
  async #send(
    address: HostAddress,
    messages: InboxMessage[],
  ): Promise<{ receipts: Receipt[]; execution: ExecutionAddress }> {
    const { temporal, payloads, settings } = this.backend;
    const { workflowId, taskQueue } = address;
    await assertIdFits(this.backend, workflowId);
    const record = toRecord<DeliveryBatch>({ letters: messages });
    await payloads.assertFits(record, 'The message');
    const deadline = Date.now() + TIMEOUT_MS;
    const warning = setTimeout(() => {
      settings.logger.warn(
        `No worker has picked up the message for "${workflowId}" from the task queue "${taskQueue}" yet.`,
      );
    }, WARN_AFTER_MS);
    let mustStart = false;

    try {
      for (let pauseMs = 10; Date.now() < deadline; pauseMs = Math.min(pauseMs * 2, 500)) {
        try {
          const handle = await temporal.withDeadline(deadline, () =>
            this.#update(address, record, mustStart),
          );
          const { receipts } = fromRecord((await handle.result()) as Stored<{ receipts: Receipt[] }>);
          return { receipts, execution: { workflowId, executionId: handle.workflowRunId! } };
        } catch (error) {
          if (error instanceof WorkflowNotFoundError && !address.start)
            throw new RunNotFoundError(workflowId);
          const isFirstMiss: boolean = error instanceof WorkflowNotFoundError && !mustStart;
          mustStart ||= isFirstMiss;
          assertPassing(workflowId, error);
          if (!isFirstMiss) await sleep(pauseMs);
        }
      }
      // The last call ran into the deadline either way, so only the server can tell whose fault that was.
      await this.backend.ping();
      throw new DeliveryTimeoutError(workflowId, taskQueue);
    } finally {
      clearTimeout(warning);
    }
  }

  async #update(
    address: HostAddress,
    record: unknown,
    mustStart: boolean,
  ): Promise<{ workflowRunId?: string; result(): Promise<unknown> }> {
    const { workflow } = this.backend.temporal;
    const options = { args: [record] as [unknown], waitForStage: WorkflowUpdateStage.ACCEPTED };
    if (!mustStart) return workflow.getHandle(address.workflowId).startUpdate(DELIVER_UPDATE, options);
    const startWorkflowOperation = new WithStartWorkflowOperation(address.start!.name, {
      ...(await hostStartOptions(this.backend, address)),
      workflowIdConflictPolicy: 'USE_EXISTING',
    });
    return workflow.startUpdateWithStart(DELIVER_UPDATE, { ...options, startWorkflowOperation });
  }
}

/** Removes the messages at the head of the queue, for as long as they fit. */
function takeBatch(queue: QueueItem[], fits = (_parcel: Unsent, _index: number) => true): Unsent[] {
  const end = queue.findIndex((item, index) => typeof item === 'function' || !fits(item, index));
  return queue.splice(0, end < 0 ? queue.length : end) as Unsent[];
}

/** Throws unless the delivery merely met an execution that was ending, or a busy server. */
function assertPassing(workflowId: string, error: unknown): void {
  if (error instanceof WorkflowUpdateFailedError) {
    const refusal = maybeRecord<{ error: ErrorRecord }>(
      fieldsOf<{ details: unknown[] }>(error.cause).details?.[0],
    );
    if (refusal) throw fromErrorRecord(refusal.error);
  } else if (!(error instanceof WorkflowNotFoundError) && !isTransient(error)) {
    const code = grpcCodeOf(error);
    if (code !== GRPC.failedPrecondition && code !== GRPC.aborted && code !== GRPC.notFound)
      throw typedError(workflowId, error);
  }
}
