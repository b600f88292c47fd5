import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Client as TemporalClient,
  WithStartWorkflowOperation,
  WorkflowExecutionAlreadyStartedError,
  WorkflowNotFoundError,
  WorkflowUpdateFailedError,
  WorkflowUpdateStage,
} from '@temporalio/client';
import type { Link } from '../../backend/backend.js';
import { GRPC, grpcCodeOf, isTransient } from '../../connection/grpc.js';
import type { Execution } from '../../history/source/history-source.js';
import { foldHost } from '../../history/views/host.js';
import { activeTrace } from '../../observability/tracing.js';
import { NO_SPEND } from '../../protocol/api/usage.js';
import { DeliveryTimeoutError, RunNotFoundError } from '../../protocol/errors/index.js';
import { type ErrorRecord, fromErrorRecord } from '../../protocol/stored/error-record.js';
import { DELIVER_UPDATE, type HostAddress, type Letter, type Receipt } from '../../protocol/stored/inbox.js';
import { fromRecord, maybeRecord, type Stored, toRecord } from '../../protocol/stored/records.js';
import type { Envelope } from '../../protocol/stored/run-records.js';
import { byteLength, packPlain } from '../../protocol/util/values.js';
import { assertSameDefinition } from './start-run.js';

export type Delivery = Extract<Receipt, { turn: number }> & { execution: Execution };

/** A letter, or something else that must keep its place among them. */
type Errand = Parcel | (() => Promise<void>);

interface Parcel {
  address: HostAddress;
  letter: Letter;
  bytes: number;
  settle(result: Delivery | Promise<never>): void;
}

const MAX_BATCH_LETTERS = 100;
const MAX_BATCH_BYTES = 500_000;
const WARN_AFTER_MS = 4_000;
const TIMEOUT_MS = 60_000;

/**
 * Delivers letters to sessions and services. It has one update in flight for each, so its letters arrive in
 * the order in which they were handed over, and those that pile up meanwhile travel together.
 */
export class Courier {
  readonly #queues = new Map<string, Errand[]>();

  constructor(private readonly link: Link) {}

  /** Resolves once the letter is in the host's history. Throws what the host refused it with. */
  async deliver(address: HostAddress, given: Letter): Promise<Delivery> {
    const letter = { ...given, trace: given.trace ?? activeTrace() };
    const bytes = byteLength(toRecord(letter, 'The message'));
    return new Promise((settle) => this.#enqueue(address, { address, letter, bytes, settle }));
  }

  /** Calls `send` after the letters that were handed over before, and before those that follow. */
  inOrder(address: HostAddress, send: () => Promise<void>): Promise<void> {
    return new Promise((resolve, reject) => this.#enqueue(address, () => send().then(resolve, reject)));
  }

  /** Starts the host unless it is running. */
  async open(address: HostAddress): Promise<void> {
    const options = await this.#startOptions(address);
    const { workflowId, start } = address;
    try {
      await this.link.temporal.workflow.start(start!.name, options);
    } catch (error) {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
      await assertSameDefinition(this.link, workflowId, start!.name);
    }
  }

  #enqueue(address: HostAddress, errand: Errand): void {
    const queue = this.#queues.get(address.workflowId);
    if (queue) return void queue.push(errand);
    this.#queues.set(address.workflowId, [errand]);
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
      const batch = takeParcels(queue, (parcel, index) => {
        bytes += parcel.bytes;
        return index === 0 || (bytes <= MAX_BATCH_BYTES && index < MAX_BATCH_LETTERS);
      });
      try {
        const { receipts, execution } = await this.#send(
          batch.find((parcel) => parcel.address.start)?.address ?? first!.address,
          batch.map(({ letter }) => letter),
        );
        for (const [index, receipt] of receipts.entries()) {
          batch[index]!.settle(
            receipt.error ? Promise.reject(fromErrorRecord(receipt.error)) : { ...receipt, execution },
          );
        }
      } catch (error) {
        // With no worker, each batch behind this one would wait out a timeout of its own.
        const failed = error instanceof DeliveryTimeoutError ? [...batch, ...takeParcels(queue)] : batch;
        for (const { settle } of failed) settle(Promise.reject(error));
      }
    }
    this.#queues.delete(workflowId);
  }

  /** Tries until a worker has taken the letters. The host knows a letter that comes twice by its id. */
  async #send(
    address: HostAddress,
    letters: Letter[],
  ): Promise<{ receipts: Receipt[]; execution: Execution }> {
    const { temporal, payloads, settings } = this.link;
    const { workflowId, taskQueue } = address;
    const record = toRecord({ letters });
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
          assertPassing(error);
          if (!isFirstMiss) await sleep(pauseMs);
        }
      }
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
    const { workflow } = this.link.temporal;
    const options = { args: [record] as [unknown], waitForStage: WorkflowUpdateStage.ACCEPTED };
    if (!mustStart) return workflow.getHandle(address.workflowId).startUpdate(DELIVER_UPDATE, options);
    const startWorkflowOperation = new WithStartWorkflowOperation(address.start!.name, {
      ...(await this.#startOptions(address)),
      workflowIdConflictPolicy: 'USE_EXISTING',
    });
    return workflow.startUpdateWithStart(DELIVER_UPDATE, { ...options, startWorkflowOperation });
  }

  /** One that starts where another was closed numbers on from there, so that no old id names anything new. */
  async #startOptions({
    workflowId,
    taskQueue,
    start,
  }: HostAddress): Promise<Parameters<TemporalClient['workflow']['start']>[1]> {
    const carried = await this.link.tails
      .current(workflowId, (tail) => {
        const { lastTurn, lastStep } = foldHost(tail);
        const inbox = { lastTurn, open: [], seen: [], previous: tail.execution.executionId };
        return { lastStep, inbox, spend: NO_SPEND, signals: [], tries: [], isReopened: true as const };
      })
      .catch((error) => (error instanceof RunNotFoundError ? undefined : Promise.reject(error)));
    const args = [
      packPlain(start!.input, `The input of "${start!.name}"`),
      toRecord<Envelope>({ host: start!.host, carried }),
    ];
    return { workflowId, taskQueue, args };
  }
}

/** Removes the letters at the head of the queue, for as long as they fit. */
function takeParcels(queue: Errand[], fits = (_parcel: Parcel, _index: number) => true): Parcel[] {
  const end = queue.findIndex((errand, index) => typeof errand === 'function' || !fits(errand, index));
  return queue.splice(0, end < 0 ? queue.length : end) as Parcel[];
}

/** Throws unless the delivery only met an execution that was ending, or a busy server. */
function assertPassing(error: unknown): void {
  if (error instanceof WorkflowUpdateFailedError) {
    const refusal = maybeRecord<{ error: ErrorRecord }>(Object(error.cause).details?.[0]);
    if (refusal) throw fromErrorRecord(refusal.error);
  } else if (!(error instanceof WorkflowNotFoundError) && !isTransient(error)) {
    const code = grpcCodeOf(error);
    if (code !== GRPC.failedPrecondition && code !== GRPC.aborted && code !== GRPC.notFound) throw error;
  }
}
