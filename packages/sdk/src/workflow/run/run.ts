import { CancellationScope, condition, isCancellation, sleep, uuid4 } from '@temporalio/workflow';
import type { StepKind } from '../../protocol/api/events.js';
import type { Budget, Spend } from '../../protocol/api/usage.js';
import { LimitExceededError, RunCancelledError } from '../../protocol/errors/index.js';
import { fromErrorRecord, toErrorRecord, withoutStack } from '../../protocol/stored/error-record.js';
import type { Beginning, Question } from '../../protocol/stored/questions.js';
import type { Journal, JournalEntry } from '../../protocol/stored/run-records.js';
import type { TraceParent } from '../../protocol/stored/trace.js';
import { MAX_OPEN_STEPS, SAFE_PAYLOAD_BYTES } from '../../protocol/util/limits.js';
import { sandboxHint } from '../../protocol/util/sandbox.js';
import { byteLength, copy, pack, tagOf } from '../../protocol/util/values.js';
import type { Host } from '../execution/execution.js';
import type { Outbox } from '../execution/outbox.js';
import { waitUntil } from '../execution/wait.js';
import { Ledger } from './ledger.js';
import { ReuseQueue } from './reuse-queue.js';
import type { Steering } from './steering.js';
import { StepKeys } from './step-keys.js';
import { Step, type StepSpec } from './step.js';

/** How long a cancelled run may spend on its clean-up. */
const CLEAN_UP_TIMEOUT = '10m';

/** How many steps code may still ask for after a cancel, so that a loop which swallows the error ends too. */
const MAX_STEPS_AFTER_CANCEL = 1_000;

/** The steps that a cancelled run may still make. */
const CLEAN_UP_KINDS: StepKind[] = ['tool', 'exec', 'connect', 'send', 'publish', 'unsubscribe'];

export interface RunOptions {
  id: string;
  sessionId?: string;
  userId?: string;
  trace?: TraceParent;
  state?: unknown;
  /** The services that cannot go on until this run has ended. */
  waiters?: string[];
  budget?: Budget;
  spend?: Spend;
  journal?: Journal;
  /** Keeps the results of its steps for `startOver()`. */
  mayStartOver?: boolean;
}

/** Is no Temporal failure, so it fails only the workflow task: the run waits for a fixed worker. */
export class DefinitionMissingError extends Error {
  override name = 'DefinitionMissingError';
  constructor(runId: string, kind: string, name: string) {
    super(
      `Run "${runId}" is under way, and this worker has no ${kind} "${name}". Deploy a worker that has it.`,
    );
  }
}

/** A workflow, an agent or a turn, for as long as one execution holds it: its steps and its spend. */
export class Run {
  readonly id: string;
  readonly outbox: Outbox;
  readonly steering: Steering;
  readonly ledger: Ledger;
  readonly keys = new StepKeys();
  /** Makes the idempotency keys and random numbers. */
  seed = '';
  userId: string | undefined;
  trace: TraceParent | undefined;
  state: unknown;
  /** All the fields of `state` that tools have set. */
  statePatch?: object;
  isCancelled = false;
  isClosing = false;
  /** Whether an approval of its own was denied because nobody is there. */
  isTurnedAway = false;
  /** Counts how often its code has been started. */
  attempt = 1;
  /** The keys of the custom events that it has emitted. */
  readonly emitted: Set<string>;
  /** Resolves when the run is cancelled. */
  readonly cancelled: Promise<void>;

  readonly #open = new Set<Step>();
  readonly #reuse = new ReuseQueue();
  readonly #finished = new Map<string, JournalEntry>();
  readonly #onFailure: (() => Promise<void>)[] = [];
  #lastRank: number;
  #isCancelDelivered = false;
  #stepsAfterCancel = 0;
  #onCancel!: () => void;
  #giveUp?: () => void;

  constructor(
    readonly host: Host,
    readonly options: RunOptions,
  ) {
    this.id = options.id;
    this.emitted = new Set(options.journal?.emitted);
    this.outbox = host.outbox;
    this.steering = host.steering;
    this.userId = options.userId;
    this.#lastRank = Object.keys(options.journal?.steps ?? {}).length;
    this.trace = options.trace ?? options.journal?.trace;
    this.state = options.state;
    this.ledger = new Ledger(options.spend, Boolean(host.envelope.parent && options.budget));
    this.ledger.limitTo(options.budget);
    this.cancelled = new Promise((resolve) => (this.#onCancel = resolve));
  }

  /** Runs the run's code, then stops the steps that it left open. Gives how the code ended. */
  async perform<Ending>(code: () => Promise<Ending>): Promise<Ending | { error: unknown }> {
    const deadline = new CancellationScope();
    const givenUp = new Promise<{ error: unknown }>((resolve) => {
      this.#giveUp = () => resolve({ error: new RunCancelledError(this.id) });
    });
    void deadline
      .run(() => this.cancelled.then(() => sleep(CLEAN_UP_TIMEOUT, { summary: 'Time to clean up' })))
      .then(this.#giveUp, () => {});
    const performed = code().catch((error: unknown) => {
      if (error instanceof DefinitionMissingError) throw error;
      if (error instanceof ReferenceError && sandboxHint(error)) error.message += `.${sandboxHint(error)}`;
      return { error };
    });
    const ending = await Promise.race([performed, givenUp]);
    deadline.cancel();
    await this.#close('error' in Object(ending));
    return ending;
  }

  /** The first command of a run. From then on only its recorded answer counts, whatever the worker holds. */
  async begin(question: Pick<Question<'begin'>, 'agent' | 'known'> = {}): Promise<Beginning> {
    const { host } = this;
    const seed = this.options.journal?.seed || uuid4();
    const untraced = this.trace ? undefined : this.id;
    const beginning = await host.worker.ask('begin', { name: host.name, seed, untraced, ...question });
    this.seed = beginning.seed;
    this.trace ??= beginning.trace;
    host.modelQueues = beginning.modelQueues;
    return beginning;
  }

  /** Runs a step, unless a failed try finished it. A failure is recorded here; success is the body's to record. */
  async step<Output>(spec: StepSpec, body: (step: Step) => Promise<Output>): Promise<Output> {
    const { kind, name, input, calledBy, identity = [name, input] } = spec;
    const key = this.keys.next(pack({ kind, input: identity }, `The input of ${kind} "${name}"`));
    if (this.isCancelled) await this.#admitAfterCancel(spec);
    const earlier = spec.isRedone ? undefined : (this.#finished.get(key) ?? this.options.journal?.steps[key]);
    if (this.options.journal || this.attempt > 1) {
      await this.#reuse.turnOf(earlier?.rank);
      if (this.isCancelled && !this.#isCancelDelivered && !this.isClosing) await this.#admitAfterCancel(spec);
    }
    // The code has ended, and has no use for this step.
    if (this.isClosing) await new Promise(() => {});
    if (earlier?.outcome) spec.onReuse?.(earlier);
    if (earlier?.outcome?.error) throw this.keys.blame(fromErrorRecord(earlier.outcome.error), key);
    if (earlier?.outcome) return earlier.outcome.output as Output;
    this.#assertWithinLimits();

    const header = { number: ++this.host.lastStep, kind, name, key, origin: earlier?.origin, calledBy };
    const step = new Step(header, this.ledger, earlier);
    const { origin = header.number } = header;
    this.#open.add(step);
    let output: Output;
    try {
      output = await step.scope.run(() => body(step));
    } catch (thrown) {
      const error = isCancellation(thrown) ? this.#cancelledError(step) : thrown;
      await this.#recordFailure(step, spec, error);
      throw step.isCancelled ? this.#cancelledError(step) : this.keys.blame(error, key);
    } finally {
      this.#open.delete(step);
      if (this.options.mayStartOver) this.#finished.set(key, { origin, approved: step.isApproved });
    }
    // A model must hear of a call that finished, or it would make it again.
    if (step.isCancelled && !spec.handled) throw this.#cancelledError(step);
    if (this.options.mayStartOver) {
      this.#finished.set(key, {
        origin,
        outcome: { output: copy(output, 'A result') },
        abandoned: step.isAbandoned,
        rank: ++this.#lastRank,
      });
    }
    return output;
  }

  /** Waits for something in the run's own memory, which takes no step. A cancel reaches it all the same. */
  async wait(predicate: () => boolean, timeoutMs?: number): Promise<void> {
    if (!this.isCancelled) await waitUntil(() => this.isCancelled || predicate(), timeoutMs);
    if (this.isCancelled) await this.#admitAfterCancel({ kind: 'signal', name: '' });
    await this.steering.untilResumed();
  }

  /** Has something done if the run fails or is cancelled. */
  onFailure(action: () => Promise<void>): void {
    this.#onFailure.push(action);
  }

  /** Stops what the code left open, so that it can run again and find the results that it had. */
  async startOver(): Promise<void> {
    this.attempt++;
    await this.#stopSteps(true);
    this.keys.rewind();
  }

  get hasChildren(): boolean {
    return [...this.#open].some(({ header }) => header.kind === 'run');
  }

  get isOnlySleeping(): boolean {
    return [...this.#open].every(({ header }) => header.kind === 'sleep');
  }

  patchState(patch: object | undefined): void {
    if (!patch) return;
    this.state = { ...(tagOf(this.state) === 'Object' && (this.state as object)), ...patch };
    this.statePatch = { ...this.statePatch, ...patch };
  }

  /** Every open step throws `RunCancelledError`. After that, only steps that clean up may run. */
  cancel(): void {
    if (this.isCancelled) return;
    this.isCancelled = true;
    this.steering.lift();
    this.#onCancel();
    for (const step of this.#open) {
      step.isCancelled = true;
      if (!step.isShielded || !this.steering.isSparing) step.scope.cancel();
    }
  }

  async #stopSteps(hasFailed: boolean): Promise<void> {
    for (const step of this.#open)
      if (!step.isShielded && (hasFailed || step.whenLeft !== 'wait')) step.scope.cancel();
    if (hasFailed || this.isCancelled) await Promise.all(this.#onFailure.splice(0).map((action) => action()));
    await condition(() => this.#open.size === 0);
  }

  async #close(hasFailed: boolean): Promise<void> {
    this.isClosing = true;
    await this.#stopSteps(hasFailed);
    this.host.topics.flush();
    // Twice, since a truncation records its fact only once its turn has come.
    await this.outbox.drain();
    await this.outbox.drain();
  }

  async #admitAfterCancel({ kind }: StepSpec): Promise<void> {
    if (++this.#stepsAfterCancel > MAX_STEPS_AFTER_CANCEL) {
      this.#giveUp?.();
      await new Promise(() => {});
    }
    if (CLEAN_UP_KINDS.includes(kind) && this.#isCancelDelivered) return;
    this.#isCancelDelivered = true;
    throw new RunCancelledError(this.id);
  }

  #cancelledError(step: Step): RunCancelledError {
    if (!step.isCancelled) return new RunCancelledError(this.id, 'stopped this step');
    this.#isCancelDelivered = true;
    return new RunCancelledError(this.id);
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
    if (this.host.isFull) {
      throw new LimitExceededError(
        `The history of run "${this.id}" is nearly full. Call ctx.continueAsNew() in long loops, ` +
          'move work into children, or set a payloadStore.',
      );
    }
  }
}
