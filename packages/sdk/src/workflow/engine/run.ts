import { condition, isCancellation, workflowInfo } from '@temporalio/workflow';
import { fromErrorRecord, toErrorRecord, withoutStack } from '../../protocol/error-record.js';
import { LimitExceededError, RunCancelledError } from '../../protocol/errors.js';
import { digest } from '../../protocol/ids.js';
import {
  MAX_HISTORY_BYTES,
  MAX_HISTORY_EVENTS,
  MAX_OPEN_STEPS,
  SAFE_PAYLOAD_BYTES,
} from '../../protocol/limits.js';
import type { ModelQueues } from '../../protocol/questions.js';
import type { Carried, Envelope } from '../../protocol/run-records.js';
import { byteLength, pack } from '../../protocol/values.js';
import { Ledger } from './ledger.js';
import { Outbox } from './outbox.js';
import { Steering } from './steering.js';
import { Step, type StepSpec } from './step.js';
import { Topics } from './topics.js';
import { WorkerQuestions } from './worker-questions.js';

/** How many steps code may still ask for after a cancel, so that a loop which swallows the error ends too. */
const MAX_STEPS_AFTER_CANCEL = 1_000;

/** One execution of a workflow or an agent: its steps, and all that they share. */
export class Run {
  readonly id = workflowInfo().workflowId;
  readonly worker = new WorkerQuestions();
  readonly outbox = new Outbox(this.worker);
  readonly ledger: Ledger;
  readonly steering: Steering;
  readonly topics: Topics;
  /** Resolves when code that was cancelled will not end by itself. */
  readonly abandoned: Promise<void>;
  seed = '';
  modelQueues: ModelQueues = {};
  userId: string | undefined;
  localToolsRunning = 0;
  isCancelled = false;
  isClosing = false;

  readonly #open = new Set<Step>();
  readonly #occurrences = new Map<string, number>();
  readonly #failedSteps = new WeakMap<object, string>();
  #lastStep: number;
  #isCancelDelivered = false;
  #stepsAfterCancel = 0;
  #abandon!: () => void;

  constructor(readonly envelope: Envelope) {
    const { carried } = envelope;
    this.abandoned = new Promise((resolve) => (this.#abandon = resolve));
    this.userId = envelope.userId;
    this.#lastStep = carried?.lastStep ?? 0;
    this.ledger = new Ledger(carried?.spend);
    this.ledger.limitTo(envelope.budget);
    this.topics = new Topics(this.outbox, carried);
    this.steering = new Steering(carried);
    this.steering.listen();
  }

  /** Whether this execution has made a step of its own, rather than reusing those of a failed try. */
  get hasStepped(): boolean {
    return this.#lastStep > (this.envelope.carried?.lastStep ?? 0);
  }

  /** Runs a step, unless a failed try finished it. A failure is recorded here; success is the body's to record. */
  async step<Output>(spec: StepSpec, body: (step: Step) => Promise<Output>): Promise<Output> {
    const { kind, name, input, calledBy, identity = [name, input] } = spec;
    const key = this.keyOf(pack({ kind, input: identity }, `The input of ${kind} "${name}"`));
    if (this.isCancelled) await this.#admitAfterCancel(spec);
    const earlier = this.envelope.carried?.journal?.steps[key];
    if (earlier?.outcome?.error) throw this.#blame(fromErrorRecord(earlier.outcome.error), key);
    if (earlier?.outcome) return earlier.outcome.output as Output;
    this.#assertWithinLimits();

    const header = { number: ++this.#lastStep, kind, name, key, origin: earlier?.origin, calledBy };
    const step = new Step(header, this.ledger, earlier);
    this.#open.add(step);
    let output: Output;
    try {
      output = await step.scope.run(() => body(step));
    } catch (thrown) {
      const error = isCancellation(thrown) ? this.#cancelledError(step) : thrown;
      await this.#recordFailure(step, spec, error);
      throw step.isCancelled ? this.#cancelledError(step) : this.#blame(error, key);
    } finally {
      this.#open.delete(step);
    }
    if (step.isCancelled) throw this.#cancelledError(step);
    return output;
  }

  /** Tells apart equal things that a run does, by how often it has done them. */
  keyOf(packed: unknown): string {
    const hash = digest(JSON.stringify(packed));
    const occurrence = (this.#occurrences.get(hash) ?? 0) + 1;
    this.#occurrences.set(hash, occurrence);
    return `${hash}.${occurrence}`;
  }

  /** The key of the step that threw this error, or one of its causes. */
  failedStepOf(thrown: unknown, causesLeft = 5): string | undefined {
    if (typeof thrown !== 'object' || thrown === null || causesLeft < 0) return undefined;
    return this.#failedSteps.get(thrown) ?? this.failedStepOf((thrown as Error).cause, causesLeft - 1);
  }

  /** Every open step throws `RunCancelledError`. After that, only tools may run, to clean up. */
  cancel(): void {
    this.isCancelled = true;
    this.steering.lift();
    for (const step of this.#open) {
      step.isCancelled = true;
      step.scope.cancel();
    }
  }

  /** Stops the steps that the code left open, and waits until they and their spend are recorded. */
  async close(): Promise<void> {
    this.isClosing = true;
    for (const step of this.#open) if (!step.isShielded) step.scope.cancel();
    await condition(() => this.#open.size === 0);
    this.topics.flush();
    // Twice, since a truncation records its fact only once its turn has come.
    await this.outbox.drain();
    await this.outbox.drain();
  }

  carry(): Carried {
    return {
      lastStep: this.#lastStep,
      spend: this.ledger.spend,
      signals: this.steering.signals,
      tries: this.envelope.carried?.tries ?? [],
      interrupted: this.steering.isInterrupted || undefined,
      topics: this.topics.state,
      isPolled: this.topics.isPolled || undefined,
    };
  }

  async #admitAfterCancel({ kind }: StepSpec): Promise<void> {
    if (++this.#stepsAfterCancel > MAX_STEPS_AFTER_CANCEL) {
      this.#abandon();
      await new Promise(() => {});
    }
    if (kind === 'tool' && this.#isCancelDelivered) return;
    this.#isCancelDelivered = true;
    throw new RunCancelledError(this.id);
  }

  #cancelledError(step: Step): RunCancelledError {
    if (!step.isCancelled) return new RunCancelledError(this.id, 'ended before this step did');
    this.#isCancelDelivered = true;
    return new RunCancelledError(this.id);
  }

  #blame(error: unknown, key: string): unknown {
    if (typeof error === 'object' && error !== null) this.#failedSteps.set(error, key);
    return error;
  }

  #recordFailure(step: Step, { input, handled }: StepSpec, error: unknown): Promise<void> {
    const showsInput = !step.isOpened && byteLength(pack(input, 'An input')) < SAFE_PAYLOAD_BYTES;
    return this.outbox.record({
      type: 'step-end',
      step: step.header,
      input: showsInput ? input : undefined,
      outcome: { error: withoutStack(toErrorRecord(error)) },
      spend: step.header.kind === 'run' ? step.spend : undefined,
      handled: step.scope.consideredCancelled ? undefined : handled,
    });
  }

  #assertWithinLimits(): void {
    if (this.#open.size >= MAX_OPEN_STEPS) {
      throw new LimitExceededError(
        `A run may have ${MAX_OPEN_STEPS} steps open at once. Start them in batches.`,
      );
    }
    if (isHistoryFull()) {
      throw new LimitExceededError(
        `The history of run "${this.id}" is nearly full. Call ctx.continueAsNew() in long loops, ` +
          'move work into children, or set a payloadStore.',
      );
    }
  }
}

export function isHistoryFull(): boolean {
  const { historyLength, historySize } = workflowInfo();
  return historyLength > MAX_HISTORY_EVENTS || historySize > MAX_HISTORY_BYTES;
}
