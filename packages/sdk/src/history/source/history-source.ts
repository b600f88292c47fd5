import { setMaxListeners } from 'node:events';
import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Client, Connection } from '@temporalio/client';
import type { Payload, PayloadCodec } from '@temporalio/common';
import type { temporal } from '@temporalio/proto';
import { GRPC, grpcCodeOf, isTransient } from '../../connection/grpc.js';
import type { LongPolls } from '../../connection/long-polls.js';
import {
  ConnectionError,
  EncryptionKeyError,
  HistoryExpiredError,
  RunNotFoundError,
} from '../../protocol/errors/index.js';
import { MODEL_ACTIVITY } from '../../protocol/stored/step-records.js';
import { Pace } from './pace.js';

export type HistoryEvent = temporal.api.history.v1.IHistoryEvent;
type HistoryRequest = temporal.api.workflowservice.v1.IGetWorkflowExecutionHistoryRequest;
type Description = temporal.api.workflowservice.v1.IDescribeWorkflowExecutionResponse;

/** One Temporal workflow execution. A run has another after each continue-as-new and each retry. */
export interface ExecutionAddress {
  workflowId: string;
  executionId: string;
}

/** With no `executionId`, the workflow's newest execution. */
type AnyExecution = Pick<ExecutionAddress, 'workflowId'> & Partial<ExecutionAddress>;

export interface Page {
  events: HistoryEvent[];
  /** Where to go on. Absent at the end of what there is, unless the page is a long poll's and the execution is open. */
  token?: Uint8Array;
}

/** The server ends a long poll well before this. */
const CALL_TIMEOUT_MS = 70_000;

/** How long a reader waits for a server that has gone away. */
const MAX_OUTAGE_MS = 5 * 60_000;

const CLOSE_EVENT_ONLY = 2;
const RUNNING = 1;

/** Reads from Temporal's history service. Nothing here writes, or needs a worker. */
export class HistorySource {
  readonly pace = new Pace();
  readonly #closed = new AbortController();
  readonly #describing = new Map<string, Promise<Description>>();

  constructor(
    private readonly client: Client,
    private readonly codec: PayloadCodec,
    private readonly polls?: LongPolls,
  ) {
    setMaxListeners(0, this.#closed.signal);
  }

  close(): void {
    this.#closed.abort(new ConnectionError('The client is closed.'));
  }

  /** The newest execution of a workflow, and how many events it has now. */
  async latest(
    workflowId: string,
  ): Promise<ExecutionAddress & { eventCount: number; sizeBytes: number; name: string; taskQueue: string }> {
    const info = (await this.#describeTogether(workflowId)).workflowExecutionInfo!;
    return {
      workflowId,
      executionId: info.execution!.runId!,
      eventCount: Number(info.historyLength),
      sizeBytes: Number(info.historySizeBytes),
      name: info.type!.name!,
      taskQueue: info.taskQueue!,
    };
  }

  /** The last heartbeat of each model call under way, by attempt id. */
  async heartbeats(execution: ExecutionAddress): Promise<Map<string, unknown>> {
    const { pendingActivities } = await this.describe(execution);
    const heartbeats = new Map<string, unknown>();
    for (const { activityId, activityType, heartbeatDetails } of pendingActivities ?? []) {
      if (activityType?.name !== MODEL_ACTIVITY) continue;
      heartbeats.set(activityId!, await this.decode(heartbeatDetails?.payloads?.[0], execution.workflowId));
    }
    return heartbeats;
  }

  /** A page of the events that there are now. It never waits for more. */
  read(execution: ExecutionAddress, token: Uint8Array | undefined, signal?: AbortSignal): Promise<Page> {
    return this.#page(execution, { nextPageToken: token }, signal);
  }

  /**
   * The next events, waiting for some if there are none yet. A wait that ends gives an empty page.
   * Returns nothing where no long poll can be had now.
   */
  poll(
    execution: ExecutionAddress,
    token: Uint8Array | undefined,
    signal: AbortSignal,
  ): Promise<Page | undefined> {
    return this.#poll(execution, { nextPageToken: token }, signal);
  }

  /** The events from that one on, oldest first. A plain read cannot be resumed, so these are read backwards. */
  async since(
    execution: ExecutionAddress,
    eventId: number,
    expected: number,
    signal: AbortSignal,
  ): Promise<HistoryEvent[]> {
    const events: HistoryEvent[] = [];
    for await (const event of this.backwards(execution, Math.min(expected, 256), signal)) {
      if (events.push(event) && Number(event.eventId) <= eventId) break;
    }
    return events.reverse();
  }

  async firstEvent(execution: ExecutionAddress): Promise<HistoryEvent> {
    return (await this.#page(execution, { maximumPageSize: 1 })).events[0]!;
  }

  /** Throws `EncryptionKeyError` unless this process has the keys of the run's client and of its latest worker. */
  async assertReadable(workflowId: string): Promise<void> {
    for (const payload of await this.#sample(workflowId)) {
      await this.decode(payload, workflowId).catch((error) => {
        if (error instanceof EncryptionKeyError) throw error;
      });
    }
  }

  /** A workflow's input and its memo, undecoded. It waits for no outage, since a write is about to report that. */
  async #sample(workflowId: string): Promise<Payload[]> {
    const { workflowService, options } = this.client;
    const request = { namespace: options.namespace, execution: { workflowId } };
    try {
      const [{ history }, { workflowExecutionInfo: info }] = await Promise.all([
        workflowService.getWorkflowExecutionHistory({ ...request, maximumPageSize: 1, skipArchival: true }),
        workflowService.describeWorkflowExecution(request),
      ]);
      const input = history?.events?.[0]?.workflowExecutionStartedEventAttributes?.input?.payloads ?? [];
      return [...input.slice(0, 1), ...Object.values(info?.memo?.fields ?? {})];
    } catch (error) {
      throw grpcCodeOf(error) === GRPC.notFound ? new RunNotFoundError(workflowId) : error;
    }
  }

  /** Waits for the event that closes an execution, or the workflow's newest one. */
  async closeEvent(execution: AnyExecution, signal?: AbortSignal): Promise<HistoryEvent> {
    const request = { historyEventFilterType: CLOSE_EVENT_ONLY };
    for (let nextPageToken: Uint8Array | undefined, round = 0; ;) {
      let page = await this.#poll(execution, { ...request, nextPageToken }, signal);
      if (!page) {
        const { workflowExecutionInfo: info } = await this.describe(execution, signal);
        const closed = { ...execution, executionId: info!.execution!.runId! };
        if (info!.status !== RUNNING) page = await this.#page(closed, request, signal);
        else await this.pace.wait(round++, signal);
      }
      if (page?.events[0]) return page.events[0];
      nextPageToken = page?.token ?? nextPageToken;
    }
  }

  /** The events there are now, newest first. The pages start small, since what is sought is mostly recent. */
  async *backwards(
    { workflowId, executionId }: ExecutionAddress,
    firstPageSize = 16,
    signal?: AbortSignal,
  ): AsyncGenerator<HistoryEvent> {
    const { workflowService, options } = this.client;
    let nextPageToken: Uint8Array | undefined;
    for (let maximumPageSize = firstPageSize; ; maximumPageSize = Math.min(maximumPageSize * 4, 256)) {
      const execution = { workflowId, runId: executionId };
      const request = { namespace: options.namespace, execution, maximumPageSize, nextPageToken };
      const response = await this.#call(
        () => workflowService.getWorkflowExecutionHistoryReverse(request),
        () => new HistoryExpiredError(workflowId),
        signal,
      );
      yield* response.history?.events ?? [];
      if (!response.nextPageToken?.length) return;
      nextPageToken = response.nextPageToken;
    }
  }

  async decode<Value = unknown>(payload: Payload | null | undefined, workflowId: string): Promise<Value> {
    if (!payload?.metadata?.encoding) return undefined as Value;
    const { namespace, loadedDataConverter } = this.client.options;
    const context = { type: 'workflow' as const, namespace, workflowId };
    const [decoded] = await this.codec.decode([payload], context);
    return loadedDataConverter.payloadConverter.fromPayload(decoded!, context);
  }

  /** Callers that come in one tick of the event loop share a request, which starts only after all of them. */
  #describeTogether(workflowId: string): Promise<Description> {
    let request = this.#describing.get(workflowId);
    if (!request) {
      request = setImmediate().then(() => {
        this.#describing.delete(workflowId);
        return this.describe({ workflowId });
      });
      this.#describing.set(workflowId, request);
    }
    return request;
  }

  describe({ workflowId, executionId }: AnyExecution, signal?: AbortSignal): Promise<Description> {
    const execution = { workflowId, runId: executionId };
    const { workflowService, options } = this.client;
    return this.#call(
      () => workflowService.describeWorkflowExecution({ namespace: options.namespace, execution }),
      () => missing({ workflowId, executionId }),
      signal,
    );
  }

  #page(execution: AnyExecution, request: HistoryRequest, signal?: AbortSignal): Promise<Page> {
    return this.#call(
      () => this.#fetch(this.client, execution, request),
      () => missing(execution),
      signal,
    );
  }

  #poll(execution: AnyExecution, request: HistoryRequest, given?: AbortSignal): Promise<Page | undefined> {
    const poll = async (signal: AbortSignal): Promise<Page | undefined> => {
      const page = await this.polls?.make((connection) =>
        bounded(connection, signal, () =>
          this.#fetch(connection, execution, { ...request, waitNewEvent: true }),
        ),
      );
      signal.throwIfAborted();
      return page;
    };
    return this.#call(poll, () => missing(execution), given);
  }

  async #fetch(
    { workflowService }: Client | Connection,
    { workflowId, executionId }: AnyExecution,
    request: HistoryRequest,
  ): Promise<Page> {
    const { history, nextPageToken } = await workflowService.getWorkflowExecutionHistory({
      namespace: this.client.options.namespace,
      execution: { workflowId, runId: executionId },
      // A server with archival switched on refuses an expired execution as invalid, unless its namespace has an archive.
      skipArchival: true,
      ...request,
    });
    return { events: history?.events ?? [], token: nextPageToken?.length ? nextPageToken : undefined };
  }

  /** Rides out a restart of the server. */
  async #call<Response>(
    call: (signal: AbortSignal) => Promise<Response>,
    notFound: () => Error,
    given?: AbortSignal,
  ): Promise<Response> {
    // A signal of its own: Temporal's client leaves a listener on it, and AbortSignal.any leaks on Node 20.
    const controller = new AbortController();
    const sources = given ? [given, this.#closed.signal] : [this.#closed.signal];
    const abort = (): void => controller.abort(sources.find(({ aborted }) => aborted)!.reason);
    for (const source of sources) source.throwIfAborted();
    for (const source of sources) source.addEventListener('abort', abort);
    const { signal } = controller;
    try {
      for (let failingSince: number | undefined; ;) {
        try {
          return await bounded(this.client, signal, () => call(signal));
        } catch (cause) {
          signal.throwIfAborted();
          if (grpcCodeOf(cause) === GRPC.notFound) throw notFound();
          if (!isTransient(cause)) throw cause;
          if (Date.now() - (failingSince ??= Date.now()) > MAX_OUTAGE_MS) {
            throw new ConnectionError('Temporal has not answered for 5 minutes. The run itself is safe.', {
              cause,
            });
          }
          await setTimeout(500, undefined, { signal }).catch(() => signal.throwIfAborted());
        }
      }
    } finally {
      for (const source of sources) source.removeEventListener('abort', abort);
    }
  }
}

function missing({ workflowId, executionId }: AnyExecution): Error {
  return executionId ? new HistoryExpiredError(workflowId) : new RunNotFoundError(workflowId);
}

function bounded<Response>(
  via: Client | Connection,
  signal: AbortSignal,
  call: () => Promise<Response>,
): Promise<Response> {
  return via.withAbortSignal(signal, () => via.withDeadline(Date.now() + CALL_TIMEOUT_MS, call));
}
