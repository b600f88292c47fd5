import type { temporal } from '@temporalio/proto';
import type { FinalStatus } from '../../protocol/api/events.js';
import type { ErrorRecord } from '../../protocol/errors/index.js';
import { readRunFailure } from '../../protocol/stored/failures.js';
import { parseStepId } from '../../protocol/stored/ids.js';
import { unpack } from '../../protocol/stored/pack.js';
import { maybeRecord } from '../../protocol/stored/records.js';
import type { ChildResult, Envelope } from '../../protocol/stored/run-records.js';
import type { HistoryEvent, HistorySource } from './history-source.js';

type Payloads = temporal.api.common.v1.IPayloads | null | undefined;

const TIMEOUT_TYPES = [
  'UNSPECIFIED',
  'START_TO_CLOSE',
  'SCHEDULE_TO_START',
  'SCHEDULE_TO_CLOSE',
  'HEARTBEAT',
];

/** Reads the values in one workflow's history events. */
export class EventPayloads {
  constructor(
    private readonly source: Pick<HistorySource, 'decode'>,
    private readonly workflowId: string,
  ) {}

  value<Value = unknown>(payloads: Payloads, index = 0): Promise<Value> {
    return this.source.decode(payloads?.payloads?.[index], this.workflowId);
  }

  async record<Content>(payloads: Payloads, index = 0): Promise<Content | undefined> {
    return maybeRecord(await this.value(payloads, index));
  }

  /** The result of a local activity, if the event is the marker of one that succeeded. */
  async marker<Content>({
    markerRecordedEventAttributes: marker,
  }: HistoryEvent): Promise<Content | undefined> {
    return marker?.markerName === 'core_local_activity' ? this.record(marker.details?.result) : undefined;
  }

  /** With encryption it is in a payload. */
  async message(failure: temporal.api.failure.v1.IFailure | null | undefined): Promise<string> {
    const sealed = await this.source.decode<{ message?: string } | undefined>(
      failure?.encodedAttributes,
      this.workflowId,
    );
    return sealed?.message ?? failure?.message ?? '';
  }

  /** In the shape of Temporal's failure classes, which is how workflow code sees it. */
  async failure(failure: temporal.api.failure.v1.IFailure | null | undefined): Promise<object> {
    const { applicationFailureInfo: application, timeoutFailureInfo: timeout } = failure ?? {};
    const message = await this.message(failure);
    if (!timeout) {
      return {
        name: 'Error',
        message,
        type: application?.type,
        details: [await this.value(application?.details)],
      };
    }
    const lastHeartbeatDetails = await this.value(timeout.lastHeartbeatDetails);
    return {
      name: 'TimeoutFailure',
      message,
      timeoutType: TIMEOUT_TYPES[timeout.timeoutType!],
      lastHeartbeatDetails,
    };
  }

  async opened({ workflowExecutionStartedEventAttributes: started }: HistoryEvent): Promise<Opened> {
    return {
      type: 'opened',
      name: started!.workflowType!.name!,
      taskQueue: started!.taskQueue!.name!,
      input: unpack(await this.value(started!.input)),
      envelope: (await this.record<Envelope>(started!.input, 1)) ?? {},
      firstExecutionId: started!.firstExecutionRunId!,
      isContinued: Boolean(started!.continuedExecutionRunId),
    };
  }

  /** How the run ended, if this event ends it. */
  async runEnd(event: HistoryEvent): Promise<RunEnd | undefined> {
    const completed = event.workflowExecutionCompletedEventAttributes;
    if (completed) {
      const result = await this.value(completed.result);
      const child = parseStepId(this.workflowId) && maybeRecord<ChildResult>(result);
      return { type: 'run-end', status: 'completed', output: child ? child.output : unpack(result) };
    }
    const failed = event.workflowExecutionFailedEventAttributes;
    if (failed) return this.#ended('failed', await this.failure(failed.failure));
    if (event.workflowExecutionTimedOutEventAttributes)
      return { ...this.#ended('failed', { name: 'TimeoutFailure' }), isForced: true };
    if (event.workflowExecutionCanceledEventAttributes)
      return this.#ended('cancelled', { name: 'CancelledFailure' });
    const terminated = event.workflowExecutionTerminatedEventAttributes;
    if (!terminated) return undefined;
    const message = terminated.reason || 'no reason given';
    return { ...this.#ended('cancelled', { name: 'TerminatedFailure', message }), isForced: true };
  }

  #ended(status: 'failed' | 'cancelled', failure: object): RunEnd {
    const { error, failedStep } = readRunFailure(failure, this.workflowId);
    return { type: 'run-end', status, error, failedStep };
  }
}

export interface RunEnd {
  type: 'run-end';
  status: FinalStatus;
  output?: unknown;
  error?: ErrorRecord;
  failedStep?: string;
  /** Whether it was terminated or timed out in Temporal, so that none of its code ran at the end. */
  isForced?: true;
  /** For a service's turn: whether history holds the state that it left. The turns of 0.1.0 do not say. */
  isStateRecorded?: boolean;
}

export interface Opened {
  type: 'opened';
  name: string;
  taskQueue: string;
  input: unknown;
  envelope: Envelope;
  /** The first execution of this try. */
  firstExecutionId: string;
  /** Whether it went on from another execution of this try. */
  isContinued: boolean;
}
