import type { PublishInput } from '@temporalio/workflow-streams/workflow';
import { readAttemptFailure } from '../protocol/failures.js';
import type { Replies } from '../protocol/questions.js';
import { maybeRecord } from '../protocol/records.js';
import {
  APPROVAL_SIGNAL,
  type ChildResult,
  type Envelope,
  type Fact,
  FACT_FIELD,
  INTERRUPT_SIGNAL,
  isInternalSignal,
  RESUME_SIGNAL,
} from '../protocol/run-records.js';
import {
  type Attempt,
  type LocalToolResult,
  MODEL_ACTIVITY,
  type ModelRequest,
  type StepHeader,
  TOOL_ACTIVITY,
  type ToolRequest,
} from '../protocol/step-records.js';
import { PUBLISH_SIGNAL } from '../protocol/topics.js';
import { NO_SPEND, type Spend, subtractSpend } from '../protocol/usage.js';
import { unpack } from '../protocol/values.js';
import type { Entry, EntryBody } from './entries.js';
import type { HistoryEvent, HistorySource } from './history-source.js';
import { EventPayloads } from './payloads.js';
import { StepTracker } from './step-tracker.js';

/** Turns one execution's history events, given in order, into entries. */
export class Decoder {
  readonly steps = new StepTracker((entry) => this.#bodies.push(entry));
  readonly #payloads: EventPayloads;
  /** By the id of the event that scheduled them. */
  readonly #attempts = new Map<number, Attempt>();
  readonly #children = new Map<number, { step: StepHeader; spentBefore?: Spend }>();
  #bodies: EntryBody[] = [];
  #isInterrupted = false;
  #isCancelled = false;

  constructor(source: Pick<HistorySource, 'decode'>, workflowId: string) {
    this.#payloads = new EventPayloads(source, workflowId);
  }

  async read(event: HistoryEvent): Promise<Entry[]> {
    this.#bodies = [];
    await this.#readRun(event);
    await this.#readActivity(event);
    await this.#readChild(event);
    const timeMs = Number(event.eventTime?.seconds) * 1_000 + Math.floor((event.eventTime?.nanos ?? 0) / 1e6);
    return this.#bodies.map((body, index) => ({ ...body, place: [Number(event.eventId), index], timeMs }));
  }

  async #readRun(event: HistoryEvent): Promise<void> {
    const payloads = this.#payloads;
    const signal = event.workflowExecutionSignaledEventAttributes;
    const fact = event.workflowPropertiesModifiedEventAttributes?.upsertedMemo?.fields?.[FACT_FIELD];
    const continued = event.workflowExecutionContinuedAsNewEventAttributes;

    if (event.workflowExecutionStartedEventAttributes) {
      const opened = await payloads.opened(event);
      this.#isInterrupted = opened.envelope.carried?.interrupted ?? false;
      this.#bodies.push(opened);
    } else if (signal) this.#readSignal(signal.signalName!, await payloads.value(signal.input));
    else if (fact) this.#readFact(await payloads.record<Fact>({ payloads: [fact] }));
    else if (event.markerRecordedEventAttributes) this.#readMarker(await payloads.marker(event));
    else if (event.workflowExecutionCancelRequestedEventAttributes) this.#isCancelled = true;
    else if (continued) this.#bodies.push({ type: 'continued', executionId: continued.newExecutionRunId! });
    else {
      const end = await payloads.runEnd(event);
      if (!end) return;
      this.steps.endAll(
        end.error ?? { name: 'RunCancelledError', message: 'The run ended before this step did.' },
      );
      this.#bodies.push(end);
    }
  }

  /** Mirrors `Steering`, so that a signal shows at once, with or without a worker. */
  #readSignal(name: string, payload: unknown): void {
    if (name === INTERRUPT_SIGNAL || name === RESUME_SIGNAL) {
      if (this.#isCancelled || this.#isInterrupted === (name === INTERRUPT_SIGNAL)) return;
      this.#isInterrupted = !this.#isInterrupted;
      this.#bodies.push(
        this.#isInterrupted ? { type: 'interrupt', reason: Object(payload).reason } : { type: 'resume' },
      );
    } else if (name === APPROVAL_SIGNAL) {
      if (!this.#isCancelled) this.steps.answerApproval(Object(payload));
    } else if (name === PUBLISH_SIGNAL)
      this.#bodies.push({ ...(payload as PublishInput), type: 'published' });
    else if (!isInternalSignal(name)) this.#bodies.push({ type: 'signal', name, payload });
  }

  #readFact(fact: Fact | undefined): void {
    switch (fact?.type) {
      case 'step-start':
        return void this.steps.start(fact.step, fact.input);
      case 'step-end':
        return this.steps.end(fact.step, fact.outcome, {
          input: fact.input,
          spend: fact.spend,
          handled: fact.handled,
        });
      case 'verdict':
        return this.steps.judge(fact.number, fact.error);
      case 'approval-request':
        return this.steps.askApproval(fact.step, fact.input);
      case 'approval-closed':
        return this.steps.answerApproval(fact);
      case 'custom':
      case 'published':
      case 'truncated':
      case 'messages':
        return void this.#bodies.push(fact);
    }
  }

  #readMarker(result: Replies<'begin'> | LocalToolResult | undefined): void {
    if (!result) return;
    if ('question' in result) {
      const [reply] = result.question === 'begin' ? result.replies : [];
      if (reply && !reply.error) this.#bodies.push({ type: 'begun', beginning: reply.answer });
      return;
    }
    this.steps.startAttempt(result, result.input);
    if ('failure' in result) this.steps.fail(result, result.failure);
    else this.steps.succeed(result, result.result);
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
      this.#bodies.push({
        type: 'child-start',
        ...known,
        child: { workflowId: workflowId!, executionId: runId! },
      });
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
