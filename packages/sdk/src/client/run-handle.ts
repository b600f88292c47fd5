import type { ModelMessage } from 'ai';
import type { Link } from '../connection/link.js';
import { abortable } from '../history/abortable.js';
import { carryOver } from '../history/journal.js';
import { EventPayloads } from '../history/payloads.js';
import { readMessages } from '../history/read-messages.js';
import { foldState, readState } from '../history/read-state.js';
import { streamEvents } from '../history/stream-events.js';
import { streamTopic, type TopicItem } from '../history/stream-topic.js';
import * as check from '../protocol/checks.js';
import { fromErrorRecord } from '../protocol/error-record.js';
import { HistoryExpiredError, RunNotFoundError, RunStatusError } from '../protocol/errors.js';
import type { RunEvent, RunState } from '../protocol/events.js';
import { toRecord } from '../protocol/records.js';
import { type Envelope, signalNameCheck } from '../protocol/run-records.js';
import type { Budget } from '../protocol/usage.js';
import { packPlain } from '../protocol/values.js';
import { answerApproval } from './answer-approval.js';
import { reasonCheck, sendSignal, setInterrupted } from './steer.js';
import { TopicPublisher } from './topic-publisher.js';
import { typedErrors } from './typed-errors.js';

export interface StreamOptions {
  /** The cursor of the last event that was seen. */
  after?: string;
  /** Ends the stream, without an error. The run goes on. */
  signal?: AbortSignal;
}

export interface Topic<Value = unknown> {
  /** The items from an offset, or from the oldest that is left, until the run ends. */
  subscribe(options?: { fromOffset?: number; signal?: AbortSignal }): AsyncIterable<TopicItem<Value>>;
  /** Adds to a batch, which is sent within 100 ms. */
  publish(value: Value): void;
  /** Resolves when all that was published through this handle is recorded. */
  flush(): Promise<void>;
}

/** One run. All that it reads comes from history, so it works in any process, and with no worker alive. */
export class RunHandle<Output = unknown> {
  readonly #link: Link;
  /** Tells a history that has expired from a run that never was. */
  readonly #didExist: boolean;
  #publisher?: TopicPublisher;

  /** The Temporal workflow that holds the run. */
  readonly workflowId: string;

  /** @internal Use `client.start()` or `client.getHandle()`. */
  constructor(
    link: Link,
    readonly id: string,
    didExist: boolean,
  ) {
    this.#link = link;
    this.#didExist = didExist;
    this.workflowId = id;
  }

  /** Waits for the output, also through an interrupt. Throws the run's own error, or `RunCancelledError`. */
  async result(): Promise<Output> {
    const { source } = this.#link;
    const { workflowId } = this;
    for (let executionId: string | undefined; ;) {
      const event = await this.#existing(source.closeEvent({ workflowId, executionId }));
      const end = await new EventPayloads(source, workflowId).runEnd(event);
      if (end?.error) throw fromErrorRecord(end.error);
      if (end) return end.output as Output;
      executionId = event.workflowExecutionContinuedAsNewEventAttributes!.newExecutionRunId!;
    }
  }

  getState(): Promise<RunState> {
    return this.#existing(readState(this.#link.tails, this.workflowId));
  }

  /** The events of the run and its descendants, from the start or after a cursor, until the run ends. */
  stream({ after, signal }: StreamOptions = {}): AsyncIterable<RunEvent> {
    return abortable((left) => this.#events(after ?? undefined, left), signal);
  }

  /** An agent's whole conversation, with the messages that compaction summarised. */
  messages(): Promise<ModelMessage[]> {
    return this.#existing(readMessages(this.#link.tails, this.workflowId));
  }

  /** Feeds `ctx.waitForSignal`, now or when the run gets there. */
  async signal(name: string, payload?: unknown): Promise<void> {
    check.assertInput('signal()', signalNameCheck, name);
    const subject = `The payload of signal "${name}"`;
    const packed = packPlain(payload, subject);
    await this.#link.payloads.assertFits(packed, subject);
    await sendSignal(this.#link, this.workflowId, 'signal', name, packed);
  }

  /** Lets a call run, in this run or below it. The first answer stands, and is given back. */
  approve(approvalId: string): Promise<{ approved: boolean }> {
    return answerApproval(this.#link, this.workflowId, approvalId, { approved: true });
  }

  /** Refuses a call. An agent's model is told the reason; `ctx.tool` throws `ApprovalDeniedError`. */
  deny(approvalId: string, { reason }: { reason?: string } = {}): Promise<{ approved: boolean }> {
    return answerApproval(this.#link, this.workflowId, approvalId, { approved: false, reason });
  }

  /** Aborts the steps in flight, in all descendants, and parks the tree until `resume()`. */
  async interrupt(reason?: string): Promise<void> {
    check.assertInput('interrupt()', reasonCheck, reason);
    await setInterrupted(this.#link, this.workflowId, true, reason);
  }

  async canResume(): Promise<{ canResume: boolean }> {
    const { isInterrupted, end } = await this.#link.tails.current(this.workflowId, foldState);
    return { canResume: isInterrupted && !end };
  }

  /** Redoes what the interrupt cut off, and goes on. */
  async resume(): Promise<this> {
    await this.#assertStatus('resume', 'interrupted');
    await setInterrupted(this.#link, this.workflowId, false);
    return this;
  }

  /** Ends the tree. `finally` blocks may still run tools. Cancelling a cancelled run changes nothing. */
  async cancel(): Promise<void> {
    const { temporal, tails } = this.#link;
    const { end } = await tails.current(this.workflowId, foldState);
    if (end && end.status !== 'cancelled') throw new RunStatusError(this.id, end.status, 'cancel', 'open');
    if (!end) await typedErrors(this.id, () => temporal.workflow.getHandle(this.workflowId).cancel());
  }

  /**
   * Goes on from a failed run's failed step, under the same id, and repeats no finished step.
   *
   * @param options.budget Replaces the one that the run was started with.
   */
  async retry(options: { budget?: Budget } = {}): Promise<this> {
    check.assertInput('retry()', check.shape({ budget: check.budget }), options);
    await this.#assertStatus('retry', 'failed');
    const { temporal, tails, payloads } = this.#link;
    const { opened, carried } = await carryOver(tails, this.workflowId);
    const { name, taskQueue, input, envelope } = opened;
    if (envelope.parent) throw new RunStatusError(this.id, 'a child', 'retry', 'a top-level run');
    const record = toRecord<Envelope>({ ...envelope, budget: options.budget ?? envelope.budget, carried });
    await payloads.assertFits(record, `What run "${this.id}" has finished so far`);
    await typedErrors(this.id, () =>
      temporal.workflow.start(name, {
        workflowId: this.workflowId,
        taskQueue,
        args: [packPlain(input, 'The input'), record],
        // Two callers at once make one retry.
        workflowIdReusePolicy: 'ALLOW_DUPLICATE_FAILED_ONLY',
        workflowIdConflictPolicy: 'USE_EXISTING',
      }),
    );
    return this;
  }

  /** A topic of the run's Workflow Stream. */
  topic<Value = unknown>(name: string): Topic<Value> {
    check.assertInput('topic()', check.name, name);
    const { tails, temporal } = this.#link;
    const publisher = (this.#publisher ??= new TopicPublisher(temporal, this.workflowId));
    return {
      subscribe: ({ fromOffset = 0, signal } = {}) => {
        check.assertInput('fromOffset', check.index, fromOffset);
        const items = abortable(
          (left) => streamTopic(tails, this.workflowId, name, fromOffset, left),
          signal,
        );
        return items as AsyncIterable<TopicItem<Value>>;
      },
      publish: (value) => publisher.publish(name, value),
      flush: () => publisher.flush(),
    };
  }

  async *#events(after: string | undefined, left: AbortSignal): AsyncGenerator<RunEvent, void> {
    try {
      yield* streamEvents(this.#link.tails, this.workflowId, after, left);
    } catch (error) {
      throw this.#explained(error);
    }
  }

  async #assertStatus(action: string, wanted: RunState['status']): Promise<void> {
    const { status } = await this.getState();
    if (status !== wanted) throw new RunStatusError(this.id, status, action, wanted);
  }

  #existing<Result>(reading: Promise<Result>): Promise<Result> {
    return reading.catch((error) => Promise.reject(this.#explained(error)));
  }

  #explained(error: unknown): unknown {
    return this.#didExist && error instanceof RunNotFoundError ? new HistoryExpiredError(this.id) : error;
  }
}
