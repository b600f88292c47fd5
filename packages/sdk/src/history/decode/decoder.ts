import type { temporal } from '@temporalio/proto';
import type { PublishInput } from '@temporalio/workflow-streams/workflow';
import { wireTimeToMs } from '../../connection/wire-time.js';
import { NO_SPEND, type Spend, subtractSpend } from '../../protocol/api/usage.js';
import { readAttemptFailure } from '../../protocol/stored/failures.js';
import {
  DELIVER_UPDATE,
  type DeliveryBatch,
  type InboxMessage,
  type Receipt,
} from '../../protocol/stored/inbox.js';
import { unpack } from '../../protocol/stored/pack.js';
import { localResultsOf, type Replies } from '../../protocol/stored/questions.js';
import { maybeRecord } from '../../protocol/stored/records.js';
import { type ChildResult, type Envelope, type Fact, FACT_FIELD } from '../../protocol/stored/run-records.js';
import {
  APPROVAL_SIGNAL,
  approvalResponseOf,
  CANCEL_TURN_SIGNAL,
  INTERRUPT_SIGNAL,
  isInternalSignal,
  RESUME_SIGNAL,
  SIGNAL_UPDATE,
  type Steer,
} from '../../protocol/stored/signals.js';
import {
  type Attempt,
  MODEL_ACTIVITY,
  type ModelRequest,
  type StepHeader,
  TOOL_ACTIVITY,
  type ToolRequest,
} from '../../protocol/stored/step-records.js';
import { PUBLISH_SIGNAL } from '../../protocol/stored/topics.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { EventPayloads } from '../source/event-payloads.js';
import type { HistoryEvent, HistorySource } from '../source/history-source.js';
import type { Fork } from '../source/resets.js';
import type { Entry, EntryBody } from './entries.js';
import { StepTracker } from './step-tracker.js';
import { TurnTracker } from './turn-tracker.js';

type UpdateInput = temporal.api.update.v1.IInput;

/** Turns one execution's history events, given in order, into entries. */
export class Decoder {
  readonly steps = new StepTracker((entry) => this.#emit(entry));
  readonly #turns = new TurnTracker((entry, turn) => this.#emitted.push({ ...entry, turn }));
  readonly #payloads: EventPayloads;
  /** The keys of these three maps are the id of the event that opened them. */
  readonly #attempts = new Map<number, Attempt>();
  readonly #children = new Map<number, { step: StepHeader; spentBefore?: Spend }>();
  readonly #deliveries = new Map<number, InboxMessage[]>();
  /** By step: the id of the event that started it. */
  readonly #startedAt = new Map<number, number>();
  /** The requests of updates that a reset applied again, by id. Their acceptance does not repeat them. */
  readonly #admitted = new Map<string, UpdateInput>();
  /** A fact that was too large for the memo, until the memo says that it is due. */
  #largeFact?: Fact;
  #emitted: (EntryBody & { turn?: number })[] = [];

  constructor(source: Pick<HistorySource, 'decode'>, workflowId: string) {
    this.#payloads = new EventPayloads(source, workflowId);
  }

  async read(event: HistoryEvent): Promise<Entry[]> {
    this.#emitted = [];
    await this.#readRun(event);
    await this.#readActivity(event);
    await this.#readChild(event);
    await this.#readUpdate(event);
    return this.#placed(Number(event.eventId), wireTimeToMs(event.eventTime));
  }

  /** Ends a history that a reset or a failover has abandoned. The steps that started after the fork never happened. */
  abandon({ executionId, copiedEventId, keptEventId }: Fork, eventId: number): Entry[] {
    this.#emitted = [];
    const error = { name: 'RunCancelledError', message: 'The run was reset to before this step.' };
    this.steps.abandon(error, (number) => this.#startedAt.get(number)! > keptEventId);
    this.#emitted.push({ type: 'continued', executionId, copiedEventId });
    return this.#placed(eventId, Date.now());
  }

  #placed(eventId: number, timeMs: number): Entry[] {
    for (const entry of this.#emitted) {
      if (entry.type === 'step-start') this.#startedAt.set(entry.step.number, eventId);
      else if (entry.type === 'step-end') this.#startedAt.delete(entry.step.number);
    }
    return this.#emitted.map((body, index) => ({ ...body, place: [eventId, index], timeMs }));
  }

  #emit(entry: EntryBody): void {
    this.#emitted.push({ ...entry, turn: this.#turns.current });
  }

  async #readRun(event: HistoryEvent): Promise<void> {
    const payloads = this.#payloads;
    const signal = event.workflowExecutionSignaledEventAttributes;
    const fact = event.workflowPropertiesModifiedEventAttributes?.upsertedMemo?.fields?.[FACT_FIELD];
    const continued = event.workflowExecutionContinuedAsNewEventAttributes;

    if (event.workflowExecutionStartedEventAttributes) {
      const opened = await payloads.opened(event);
      this.#emit(opened);
      this.#turns.open(opened.envelope.carried);
    } else if (signal) this.#readSignal(signal.signalName!, await payloads.value(signal.input));
    else if (fact) this.#readFact(await payloads.record<Fact>({ payloads: [fact] }));
    else if (event.markerRecordedEventAttributes) this.#readMarker(await payloads.marker(event));
    else if (event.workflowExecutionCancelRequestedEventAttributes) this.#cancel(undefined);
    else if (continued) this.#emitted.push({ type: 'continued', executionId: continued.newExecutionRunId! });
    else {
      const end = await payloads.runEnd(event);
      if (!end) return;
      const error = end.error ?? { name: 'RunCancelledError', message: 'The run ended before this did.' };
      this.steps.endAll(error);
      this.#turns.endAll(error);
      this.#emit(end);
    }
  }

  #readSignal(name: string, payload: unknown): void {
    const { turn, reason } = fieldsOf<Steer>(payload);
    if (name === INTERRUPT_SIGNAL || name === RESUME_SIGNAL) {
      this.#turns.setInterrupted(turn, name === INTERRUPT_SIGNAL, reason);
    } else if (name === CANCEL_TURN_SIGNAL) this.#cancel(turn ?? 0);
    else if (name === APPROVAL_SIGNAL) this.steps.respondToApproval(approvalResponseOf(payload));
    else if (name === PUBLISH_SIGNAL) this.#emit({ ...(payload as PublishInput), type: 'published' });
    else if (!isInternalSignal(name)) this.#emit({ type: 'signal', name, payload });
  }

  #cancel(turn: number | undefined): void {
    const isNew = this.#turns.cancel(turn);
    if (isNew && (turn === undefined || turn === this.#turns.current)) this.steps.dropApprovals();
  }

  #readFact(fact: Fact | undefined): void {
    switch (fact?.type) {
      case 'step-start':
        return void this.steps.start(fact.step, fact.input);
      case 'step-end': {
        const { type: _, step, outcome, ...details } = fact;
        return this.steps.end(step, outcome, details);
      }
      case 'large':
        return this.#readFact(this.#largeFact);
      case 'verdict':
        return this.steps.judge(fact.number, fact.error);
      case 'approval-request':
        return this.steps.askApproval(fact.step, fact.input);
      case 'approval-closed':
        return this.steps.respondToApproval(fact);
      case 'timed-out':
        return this.#cancel(undefined);
      case 'queued':
        return this.#turns.queue(fact.letter);
      case 'turn-start':
        return this.#turns.start(fact.turn);
      case 'turn-deferred':
        return this.#turns.defer(fact.turn);
      case 'turn-end':
        return this.#turns.end(fact.turn, {
          type: 'run-end',
          status: fact.status,
          ...fact.outcome,
          isStateRecorded: fact.isStateRecorded,
        });
      case 'custom':
      case 'published':
      case 'truncated':
      case 'messages':
      case 'state':
        return this.#emit(fact);
    }
  }

  #readMarker(marker: Replies<'begin'> | Replies<'localTool'> | Replies<'keepFact'> | undefined): void {
    if (marker?.question === 'keepFact') {
      const [reply] = marker.replies;
      if (!reply!.error) this.#largeFact = reply!.answer;
    } else if (marker?.question === 'begin') {
      for (const reply of marker.replies)
        if (!reply.error) this.#emit({ type: 'begun', beginning: reply.answer });
    }
    for (const local of localResultsOf(marker)) {
      this.steps.startAttempt(local, local.input);
      if ('failure' in local) this.steps.fail(local, local.failure);
      else this.steps.succeed(local, local.result);
    }
  }

  async #readUpdate(event: HistoryEvent): Promise<void> {
    const admitted = event.workflowExecutionUpdateAdmittedEventAttributes?.request;
    if (admitted) this.#admitted.set(admitted.meta!.updateId!, admitted.input!);
    const accepted = event.workflowExecutionUpdateAcceptedEventAttributes;
    const request =
      accepted?.acceptedRequest?.input ?? this.#admitted.get(accepted?.protocolInstanceId ?? '');
    if (request?.name === SIGNAL_UPDATE) {
      this.#readSignal(await this.#payloads.value(request.args), await this.#payloads.value(request.args, 1));
    } else if (request?.name === DELIVER_UPDATE) {
      const { letters: messages = [] } = (await this.#payloads.record<DeliveryBatch>(request.args)) ?? {};
      this.#deliveries.set(Number(event.eventId), messages);
    }
    const completed = event.workflowExecutionUpdateCompletedEventAttributes;
    const messages = this.#deliveries.get(Number(completed?.acceptedEventId));
    if (!messages) return;
    this.#deliveries.delete(Number(completed!.acceptedEventId));
    const { receipts = [] } =
      (await this.#payloads.record<{ receipts: Receipt[] }>(completed!.outcome?.success)) ?? {};
    for (const [index, receipt] of receipts.entries()) {
      if (!receipt.error && receipt.isNew) this.#turns.queue({ ...messages[index]!, turn: receipt.turn });
    }
  }

  async #readActivity(event: HistoryEvent): Promise<void> {
    const payloads = this.#payloads;
    const scheduled = event.activityTaskScheduledEventAttributes;
    const type = scheduled?.activityType?.name;
    if (type === MODEL_ACTIVITY || type === TOOL_ACTIVITY) {
      const request = (await payloads.record<ModelRequest | ToolRequest>(scheduled!.input))!;
      this.#attempts.set(Number(event.eventId), { step: request.step, attempt: request.attempt });
      if ('call' in request) this.steps.startAttempt(request, request.input);
      else this.steps.startAttempt(request, shownInput(request), request);
      return;
    }

    const completed = event.activityTaskCompletedEventAttributes;
    const cancelled = event.activityTaskCanceledEventAttributes;
    const failed = event.activityTaskFailedEventAttributes ?? event.activityTaskTimedOutEventAttributes;
    const scheduledEventId = Number((completed ?? cancelled ?? failed)?.scheduledEventId);
    const attempt = this.#attempts.get(scheduledEventId);
    if (!attempt) return;
    this.#attempts.delete(scheduledEventId);
    if (completed) return this.steps.succeed(attempt, await payloads.record(completed.result));
    const failure = failed
      ? await payloads.failure(failed.failure)
      : { name: 'CancelledFailure', details: [await payloads.value(cancelled!.details)] };
    this.steps.fail(attempt, readAttemptFailure(failure, attempt.step));
  }

  async #readChild(event: HistoryEvent): Promise<void> {
    const payloads = this.#payloads;
    const initiated = event.startChildWorkflowExecutionInitiatedEventAttributes;
    if (initiated) {
      const envelope = await payloads.record<Envelope>(initiated.input, 1);
      if (!envelope?.parent) return;
      const { step } = envelope.parent;
      this.#children.set(Number(event.eventId), { step, spentBefore: envelope.carried?.spend });
      this.steps.start(step, unpack(await payloads.value(initiated.input)));
      return;
    }

    const started = event.childWorkflowExecutionStartedEventAttributes;
    const completed = event.childWorkflowExecutionCompletedEventAttributes;
    const known = this.#children.get(Number((started ?? completed)?.initiatedEventId));
    if (known && started) {
      const { workflowId, runId } = started.workflowExecution!;
      this.#emit({ type: 'child-start', ...known, child: { workflowId: workflowId!, executionId: runId! } });
    } else if (known) {
      const returned = await payloads.value(completed!.result);
      const { output, spend } = maybeRecord<ChildResult>(returned) ?? {
        output: unpack(returned),
        spend: NO_SPEND,
      };
      this.steps.end(known.step, { output }, { spend: subtractSpend(spend, known.spentBefore) });
    }
  }
}

/** The messages that a request spells out. The others are in earlier events. */
function shownInput({ add }: ModelRequest): unknown {
  return { messages: add.flatMap((entry) => ('item' in entry ? [entry.item.message] : [])) };
}
