import { CancellationScope, condition, isCancellation, sleep, uuid4 } from '@temporalio/workflow';
import type { StepKind } from '../../protocol/api/events.js';
import type { Spend } from '../../protocol/api/usage.js';
import { type Budget, LimitExceededError, RunCancelledError } from '../../protocol/errors/index.js';
import { fromErrorRecord, toErrorRecord, withoutStack } from '../../protocol/stored/error-record.js';
import { pack } from '../../protocol/stored/pack.js';
import type { Beginning, Question } from '../../protocol/stored/questions.js';
import type { AgentRef, Journal, Outcome } from '../../protocol/stored/run-records.js';
import type { RunConditions } from '../../protocol/stored/step-records.js';
import type { TraceParent } from '../../protocol/stored/trace.js';
import { MAX_OPEN_STEPS, SAFE_PAYLOAD_BYTES } from '../../protocol/util/limits.js';
import { sandboxHint } from '../../protocol/util/sandbox.js';
import { byteLength, fieldsOf, tagOf } from '../../protocol/util/values.js';
import type { Execution } from '../execution/execution.js';
import type { Outbox } from '../execution/outbox.js';
import { waitUntil } from '../execution/wait.js';
import { RunJournal } from './journal.js';
import { Ledger } from './ledger.js';
import { Lifecycle } from './lifecycle.js';
import { Approvals, Responses } from './responses.js';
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
  /** Stands in for the seed that `begin()` records. */
  seed?: string;
  interrupted?: true;
  unattended?: string;
  /** Keeps the results of its steps for `startOver()`. */
  mayStartOver?: boolean;
}

/** It is no Temporal failure, so it fails only the workflow task: the run waits for a fixed worker. */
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
  readonly ledger: Ledger;
  readonly lifecycle: Lifecycle;
  readonly approvals: Approvals;
  /** The outcomes that outside systems give to open tool calls. */
  readonly completions = new Responses<Outcome>();
  readonly journal: RunJournal;

  readonly #open = new Set<Step>();
  readonly #onFailure: (() => Promise<void>)[] = [];
  #beginning?: Beginning;
  #userId?: string;
  #state: unknown;
  #statePatch?: object;
  #stepsAfterCancel = 0;
  #giveUp?: () => void;

  constructor(
    readonly execution: Execution,
    readonly options: RunOptions,
  ) {
    this.id = options.id;
    this.outbox = execution.outbox;
    this.lifecycle = new Lifecycle(options.interrupted);
    this.approvals = new Approvals(options.unattended);
    this.journal = new RunJournal(options.journal, options.mayStartOver);
    this.ledger = new Ledger(options.spend, Boolean(execution.envelope.parent && options.budget));
    this.ledger.limitTo(options.budget);
    this.#userId = options.userId;
    this.#state = options.state;
  }

  /** Makes the idempotency keys and random numbers. */
  get seed(): string {
    return this.options.seed ?? this.#beginning?.seed ?? '';
  }

  get trace(): TraceParent | undefined {
    return this.options.trace ?? this.options.journal?.trace ?? this.#beginning?.trace;
  }

  get userId(): string | undefined {
    return this.#userId;
  }

  get state(): unknown {
    return this.#state;
  }

  /** All the fields of `state` that tools have set. */
  get statePatch(): object | undefined {
    return this.#statePatch;
  }

  get isCancelled(): boolean {
    return this.lifecycle.isCancelled;
  }

  /** Runs the run's code, then stops the steps that it left open. Returns how the code ended. */
  async perform<Ending>(code: () => Promise<Ending>): Promise<Ending | { error: unknown }> {
    const deadline = new CancellationScope();
    const givenUp = new Promise<{ error: unknown }>((resolve) => {
      this.#giveUp = () => resolve({ error: new RunCancelledError(this.id) });
    });
    void deadline
      .run(() =>
        this.lifecycle.cancelled.then(() => sleep(CLEAN_UP_TIMEOUT, { summary: 'Time to clean up' })),
      )
      .then(this.#giveUp, () => {});
    const performed = code().catch((error: unknown) => {
      if (error instanceof DefinitionMissingError) throw error;
      if (error instanceof ReferenceError && sandboxHint(error)) error.message += `.${sandboxHint(error)}`;
      return { error };
    });
    const ending = await Promise.race([performed, givenUp]);
    deadline.cancel();
    await this.#close('error' in fieldsOf(ending));
    return ending;
  }

  /** The first command of a run. From then on only its recorded answer counts, whatever the worker holds. */
  async begin(question: Pick<Question<'begin'>, 'agent' | 'known' | 'isKnown'> = {}): Promise<Beginning> {
    const { execution } = this;
    const seed = this.options.journal?.seed || uuid4();
    const untraced = this.trace ? undefined : this.id;
    const beginning = await execution.worker.ask('begin', {
      name: execution.name,
      seed,
      untraced,
      ...question,
    });
    execution.worker.setModelQueues(beginning.modelQueues);
    return (this.#beginning = beginning);
  }

  /** Names the run's agent, so that any worker can find its definition. */
  agentRef(userId = this.#userId): AgentRef {
    const { id: runId, sessionId = runId } = this.options;
    return { type: this.execution.name, path: [], context: { runId, sessionId, userId } };
  }

  /** Takes the user and the state that an agent's input names. */
  adopt({ userId, state }: Pick<RunOptions, 'userId' | 'state'>): void {
    this.#userId = userId;
    this.#state = state ?? this.#state;
  }

  /**
   * Runs a step, unless an earlier try finished it. These hold for every step:
   *
   * - Its key is drawn before the first `await`, so keys follow the order in which the code asked.
   * - A step that an earlier try finished gets no number, issues no command and returns the same outcome.
   * - A step that gets a number ends exactly once in history. A failure is recorded here, and a success by `body`.
   * - A step that was open when the run was cancelled throws `RunCancelledError`, unless it is `handled` and succeeded.
   * - Once the run's code has ended, no step starts, and the promise never settles.
   *
   * Each `await` here orders this step's commands among those of other steps. Adding one needs a replay flag.
   */
  async step<Output>(spec: StepSpec, body: (step: Step) => Promise<Output>): Promise<Output> {
    const { journal, lifecycle } = this;
    const { kind, name, input, calledBy, identity = [name, input] } = spec;
    const key = journal.keys.next(pack({ kind, input: identity }, `The input of ${kind} "${name}"`));
    if (this.isCancelled) await this.#admitAfterCancel(spec);
    const earlier = spec.isRedone ? undefined : journal.entryOf(key);
    if (journal.isRepeating) {
      await journal.waitFor(earlier);
      if (lifecycle.phase === 'cancelling' && !lifecycle.isClosing) await this.#admitAfterCancel(spec);
    }
    if (lifecycle.isClosing) await new Promise(() => {});
    if (earlier?.outcome) spec.onReuse?.(earlier);
    if (earlier?.outcome?.error) throw journal.keys.blame(fromErrorRecord(earlier.outcome.error), key);
    if (earlier?.outcome) return earlier.outcome.output as Output;
    this.#assertWithinLimits();

    const header = {
      number: this.execution.nextStepNumber(),
      kind,
      name,
      key,
      origin: earlier?.origin,
      calledBy,
    };
    const step = new Step(header, this, spec.whenLeft, earlier);
    this.#open.add(step);
    let output: Output;
    try {
      output = await step.scope.run(() => body(step));
    } catch (thrown) {
      const error = isCancellation(thrown) ? this.#cancelledError(step) : thrown;
      await this.#recordFailure(step, spec, error);
      throw step.isCancelled ? this.#cancelledError(step) : journal.keys.blame(error, key);
    } finally {
      this.#open.delete(step);
      journal.keep(step);
    }
    // A model must hear of a call that finished, or it would make it again.
    if (step.isCancelled && !spec.handled) throw this.#cancelledError(step);
    journal.keep(step, { output });
    return output;
  }

  /** Waits for something in the run's own memory, which takes no step. A cancel reaches it all the same. */
  async wait(predicate: () => boolean, timeoutMs?: number): Promise<void> {
    if (!this.isCancelled) await waitUntil(() => this.isCancelled || predicate(), timeoutMs);
    if (this.isCancelled) await this.#admitAfterCancel({ kind: 'signal', name: '' });
    await this.lifecycle.untilResumed();
  }

  /** Registers an action for when the run fails or is cancelled. */
  onFailure(action: () => Promise<void>): void {
    this.#onFailure.push(action);
  }

  /** Stops what the code left open, so that it can run again and find the results that it had. */
  async startOver(): Promise<void> {
    this.journal.nextGeneration();
    await this.#stopSteps(true);
    this.journal.keys.rewind();
  }

  /** What each request tells its worker. */
  get conditions(): RunConditions {
    const { size } = this.#open;
    return {
      openSteps: size > 1 ? size : undefined,
      handedOnSinceMs: this.execution.worker.handOvers.sinceMs,
    };
  }

  get hasChildren(): boolean {
    return [...this.#open].some(({ header }) => header.kind === 'run');
  }

  get isOnlySleeping(): boolean {
    return [...this.#open].every(({ header }) => header.kind === 'sleep');
  }

  patchState(patch: object | undefined): void {
    if (!patch) return;
    this.#state = { ...(tagOf(this.#state) === 'Object' && (this.#state as object)), ...patch };
    this.#statePatch = { ...this.#statePatch, ...patch };
  }

  /** Every open step throws `RunCancelledError`. After that, only steps that clean up may run. */
  cancel(): void {
    if (this.isCancelled) return;
    this.lifecycle.cancel();
    for (const step of this.#open) step.onRunCancel();
  }

  async #stopSteps(hasFailed: boolean): Promise<void> {
    for (const step of this.#open) step.onCodeEnd(hasFailed);
    if (hasFailed || this.isCancelled) await Promise.all(this.#onFailure.splice(0).map((action) => action()));
    await condition(() => this.#open.size === 0);
  }

  async #close(hasFailed: boolean): Promise<void> {
    this.lifecycle.close();
    await this.#stopSteps(hasFailed);
    this.execution.topics.flush();
    // Twice, since a truncation records its fact only once the commands before it are out.
    await this.outbox.drain();
    await this.outbox.drain();
  }

  async #admitAfterCancel({ kind }: StepSpec): Promise<void> {
    if (++this.#stepsAfterCancel > MAX_STEPS_AFTER_CANCEL) {
      this.#giveUp?.();
      await new Promise(() => {});
    }
    if (CLEAN_UP_KINDS.includes(kind) && this.lifecycle.phase === 'cleaning-up') return;
    this.lifecycle.beginCleanUp();
    throw new RunCancelledError(this.id);
  }

  #cancelledError(step: Step): RunCancelledError {
    if (!step.isCancelled) return new RunCancelledError(this.id, 'stopped this step');
    this.lifecycle.beginCleanUp();
    return new RunCancelledError(this.id);
  }

  #recordFailure(step: Step, { input, handled }: StepSpec, error: unknown): Promise<void> {
    const showsInput = !step.isRecorded && byteLength(pack(input, 'An input')) < SAFE_PAYLOAD_BYTES;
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
    if (this.execution.isFull) {
      throw new LimitExceededError(
        `The history of run "${this.id}" is nearly full. Call ctx.continueAsNew() in long loops, ` +
          'move work into children, or set a payloadStore.',
      );
    }
  }
}
