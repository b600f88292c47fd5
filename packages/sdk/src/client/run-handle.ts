import type { ModelMessage } from 'ai';
import type { Backend } from '../backend/backend.js';
import { abortable } from '../connection/abortable.js';
import { GRPC, grpcCodeOf, isTransient } from '../connection/grpc.js';
import type { TopicItem } from '../history/index.js';
import type { AgentInput } from '../protocol/api/agent-io.js';
import { isFinal, type RunEvent, type RunState } from '../protocol/api/events.js';
import {
  type Budget,
  HistoryExpiredError,
  QueryError,
  RunNotFoundError,
  RunStatusError,
} from '../protocol/errors/index.js';
import { fromErrorRecord, messageOf } from '../protocol/stored/error-record.js';
import { type RunAddress, runIdOf } from '../protocol/stored/ids.js';
import { packPlain, unpack } from '../protocol/stored/pack.js';
import { maybeRecord } from '../protocol/stored/records.js';
import { signalNameCheck } from '../protocol/stored/signals.js';
import * as check from '../protocol/util/checks.js';
import { fieldsOf, type Unchecked } from '../protocol/util/values.js';
import type { Optionally } from '../workflow/define/definition.js';
import type { Query } from '../workflow/define/query.js';
import type { ClientContext } from './client-context.js';
import { respondToApproval } from './operations/respond-to-approval.js';
import { retryRun } from './operations/retry-run.js';
import { cancelRun, reasonCheck, sendSignal, setInterrupted } from './operations/steer.js';
import { TopicPublisher } from './operations/topic-publisher.js';
import type { SendOptions } from './session.js';

const QUERY_TIMEOUT_MS = 30_000;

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
  /** For `client.getHandle()`. */
  readonly id: string;
  /** The Temporal workflow that holds the run. The same as `id`, except for a turn of a session. */
  readonly workflowId: string;

  readonly #context: ClientContext;
  readonly #backend: Backend;
  readonly #address: RunAddress;
  /** Tells a history that has expired from a run that never was. */
  readonly #didExist: boolean;
  #publisher?: TopicPublisher;

  /** @internal Use `client.start()` or `client.getHandle()`. */
  constructor(context: ClientContext, address: RunAddress, didExist: boolean) {
    this.id = runIdOf(address);
    this.workflowId = address.workflowId;
    this.#context = context;
    this.#backend = context.backend;
    this.#address = address;
    this.#didExist = didExist;
  }

  /** Waits for the output, also through an interrupt. Throws the run's own error, or `RunCancelledError`. */
  async result(): Promise<Output> {
    const { output, error } = await this.#existing(this.#backend.history.end(this.#address));
    if (error) throw fromErrorRecord(error);
    return output as Output;
  }

  getState(): Promise<RunState> {
    return this.#existing(this.#backend.history.state(this.#address));
  }

  /** The events of the run and its descendants, from the start or after a cursor, until the run ends. */
  stream({ after, signal }: StreamOptions = {}): AsyncIterable<RunEvent> {
    return abortable((left) => this.#events(after ?? undefined, left), signal);
  }

  /** An agent's whole conversation, with the messages that compaction summarised. For a turn, the session's. */
  messages(): Promise<ModelMessage[]> {
    return this.#existing(this.#backend.history.messages(this.workflowId));
  }

  /** Starts the next turn of the session that this turn belongs to. */
  async send(message: string | AgentInput, options?: SendOptions): Promise<RunHandle<Output>> {
    const { address } = await this.#existing(this.#backend.history.host(this.workflowId));
    if (address.start?.host.kind !== 'session') {
      throw new RunStatusError(this.id, 'in no session', 'send to', 'started with a sessionId');
    }
    return (await this.#context.sessionAt(address).send(message, options)) as RunHandle<Output>;
  }

  /** Feeds `ctx.waitForSignal`, now or when the run gets there. */
  async signal(name: string, payload?: unknown): Promise<void> {
    check.assertInput('signal()', signalNameCheck, name);
    const subject = `The payload of signal "${name}"`;
    const packed = packPlain(payload, subject);
    await this.#backend.payloads.assertFits(packed, subject);
    if (this.#address.turn !== undefined) await this.#assertOpen('signal');
    await sendSignal(this.#backend, this.#address, 'signal', name, packed);
  }

  /** Asks a function that the run gave to `ctx.onQuery`. Unlike the rest, it needs a worker. */
  async query<Result = Unchecked, Argument = unknown>(
    query: Query<Result, Argument> | string,
    ...[argument]: Optionally<NoInfer<Argument>>
  ): Promise<Result> {
    const name = typeof query === 'string' ? query : query?.name;
    check.assertInput('query()', signalNameCheck, name);
    const { temporal } = this.#backend;
    const ask = (): Promise<unknown> =>
      temporal.workflow.getHandle(this.workflowId).query(name, packPlain(argument, "The query's argument"));
    try {
      const answer = await temporal.withDeadline(Date.now() + QUERY_TIMEOUT_MS, ask);
      const failure = maybeRecord<{ queryError: string }>(answer);
      if (failure) throw new Error(failure.queryError);
      return unpack(answer) as Result;
    } catch (cause) {
      if (grpcCodeOf(cause) === GRPC.notFound || fieldsOf(cause).name === 'WorkflowNotFoundError')
        throw new RunNotFoundError(this.id);
      const why = isTransient(cause)
        ? 'no worker answered in time'
        : messageOf(fieldsOf(cause).cause ?? cause);
      const shown = why === 'Encoded failure' ? 'the run has no such query, or is blocked' : why;
      throw new QueryError(`The query "${name}" of run "${this.id}" failed: ${shown}`);
    }
  }

  /** Lets a call run, in this run or below it. The first response stands, and is returned. */
  approve(approvalId: string): Promise<{ approved: boolean }> {
    return respondToApproval(this.#backend, this.#address, approvalId, { approved: true });
  }

  /** Refuses a call. An agent's model is told the reason; `ctx.tool` throws `ApprovalDeniedError`. */
  deny(approvalId: string, { reason }: { reason?: string } = {}): Promise<{ approved: boolean }> {
    return respondToApproval(this.#backend, this.#address, approvalId, { approved: false, reason });
  }

  /** Aborts the steps in flight, in all descendants, and parks the tree until `resume()`. */
  async interrupt(reason?: string): Promise<void> {
    check.assertInput('interrupt()', reasonCheck, reason);
    await setInterrupted(this.#backend, this.#address, true, reason);
  }

  async canResume(): Promise<{ canResume: boolean }> {
    return { canResume: (await this.getState()).status === 'interrupted' };
  }

  /** Redoes what the interrupt cut off, and goes on. */
  async resume(): Promise<this> {
    const { status } = await this.getState();
    if (status !== 'interrupted') throw new RunStatusError(this.id, status, 'resume', 'interrupted');
    await setInterrupted(this.#backend, this.#address, false);
    return this;
  }

  /** Ends the tree. `finally` blocks may still run tools. Cancelling a cancelled run changes nothing. */
  cancel(): Promise<void> {
    return cancelRun(this.#backend, this.#address);
  }

  /**
   * Goes on from a failed run's failed step, under the same id, and repeats no finished step.
   *
   * @param options.budget Replaces the one that the run was started with.
   */
  async retry(options: { budget?: Budget } = {}): Promise<this> {
    check.assertInput('retry()', check.shape({ budget: check.budget }), options);
    await this.#existing(retryRun(this.#context, this.#address, options.budget));
    return this;
  }

  /** A topic of the run's Workflow Stream. */
  topic<Value = unknown>(name: string): Topic<Value> {
    check.assertInput('topic()', check.name, name);
    const { history } = this.#backend;
    const publisher = (this.#publisher ??= new TopicPublisher(this.#backend, this.workflowId));
    return {
      subscribe: ({ fromOffset = 0, signal } = {}) => {
        check.assertInput('fromOffset', check.index, fromOffset);
        const items = abortable((left) => history.topic(this.#address, name, fromOffset, left), signal);
        return items as AsyncIterable<TopicItem<Value>>;
      },
      publish: (value) => publisher.publish(name, value),
      flush: () => publisher.flush(),
    };
  }

  async *#events(after: string | undefined, left: AbortSignal): AsyncGenerator<RunEvent, void> {
    try {
      yield* this.#backend.history.events(this.#address, { after }, left);
    } catch (error) {
      throw this.#explained(error);
    }
  }

  async #assertOpen(action: string): Promise<void> {
    const { status } = await this.getState();
    if (isFinal(status)) throw new RunStatusError(this.id, status, action, 'open');
  }

  #existing<Result>(reading: Promise<Result>): Promise<Result> {
    return reading.catch((error) => Promise.reject(this.#explained(error)));
  }

  #explained(error: unknown): unknown {
    return this.#didExist && error instanceof RunNotFoundError ? new HistoryExpiredError(this.id) : error;
  }
}
