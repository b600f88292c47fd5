import type { ExecOptions, ExecParse, ExecResult, Parsed } from '../../protocol/api/exec.js';
import type { AskOptions, Exit, MessageOptions } from '../../protocol/api/services.js';
import type { Duration } from '../../protocol/util/duration.js';
import type { Unchecked } from '../../protocol/util/values.js';
import type { Definition, InputOf, Optionally, OutputOf } from './definition.js';
import type { Asks, Calls, ServiceDefinition } from './service.js';

/** A service, as workflow code reaches it. Messages from one run arrive in the order in which it sent them. */
export interface ServiceLink<Sends = Unchecked, Asked = Unchecked, Signals = Unchecked> {
  readonly id: string;
  /** Resolves once the service has accepted the message. Throws `MailboxFullError`. */
  readonly send: Calls<Sends, MessageOptions, void>;
  /** Returns the handler's reply, or throws its error. Throws `DeadlockError` at once if the service waits for this run. */
  readonly ask: Asks<Asked, AskOptions>;
  readonly signal: Calls<Signals, never, void>;
}

export interface SpawnOptions {
  /**
   * What becomes of a child that is still running when this run ends. `wait` holds only for a run that
   * succeeds. An abandoned child goes on by itself, and its spend is its own.
   * @default 'cancel'
   */
  onParentEnd?: 'cancel' | 'wait' | 'abandon';
}

export interface SpawnedChild<Output = unknown> {
  readonly id: string;
  result(): Promise<Output>;
  signal(name: string, payload?: unknown): Promise<void>;
  /** Resolves once the child has ended. */
  cancel(): Promise<void>;
}

export interface SupervisedChild {
  name: string;
  fn: Definition | string;
  input?: unknown;
  /** @default 'on-failure' */
  restart?: 'on-failure' | 'always' | 'never';
}

export interface SuperviseOptions {
  /** Tells supervisors apart in the event stream. */
  name?: string;
  children: readonly SupervisedChild[];
  /** Whether a failure restarts that child alone, or all of them. @default 'one-for-one' */
  strategy?: 'one-for-one' | 'one-for-all';
  /** One more restart than this `within` the window fails the supervisor. @default 3 */
  maxRestarts?: number;
  /** @default '1m' */
  within?: Duration;
  restartDelay?: Duration;
}

export interface SupervisorState {
  name: string;
  status: 'running' | 'completed' | 'stopped' | 'failed';
  children: {
    name: string;
    /** The id of its latest run. */
    id?: string;
    status: 'running' | 'completed' | 'stopped' | 'failed';
    restarts: number;
    lastError?: string;
  }[];
}

export interface Supervisor {
  /** Each child's output by name, once all have ended. Throws `RestartBudgetError`, which fails the run if nobody asked. */
  result(): Promise<Record<string, Unchecked>>;
  /** Each change is also a `custom` event named `supervisor`, with only the children that changed. */
  state(): SupervisorState;
  /** Cancels the children, and resolves when they have ended. */
  stop(): Promise<void>;
}

export interface Subscription<Value = Unchecked> {
  /** The oldest unread message. Throws `SignalTimeoutError`. */
  next(options?: { timeout?: Duration }): Promise<Value>;
}

/** The part of `ctx` for systems of many runs. */
export interface SystemContext {
  /** The instance of a service for this input, which is started unless it is running. */
  connect<Input, Sends, Asked, Signals>(
    service: ServiceDefinition<Input, Unchecked, Sends, Asked, Signals>,
    ...input: Optionally<NoInfer<Input>>
  ): Promise<ServiceLink<Sends, Asked, Signals>>;

  /** The running service of a role, if there is one. */
  lookupSingleton<Sends = Unchecked, Asked = Unchecked, Signals = Unchecked>(
    role: string | ServiceDefinition<Unchecked, Unchecked, Sends, Asked, Signals>,
  ): Promise<ServiceLink<Sends, Asked, Signals> | undefined>;

  /** Starts a child, and resolves as soon as it runs. */
  spawn<Child extends Definition | string>(
    child: Child,
    ...rest: [...Optionally<InputOf<Child>>, options?: SpawnOptions]
  ): Promise<SpawnedChild<OutputOf<Child>>>;

  /** Runs a child, or calls a function, for each item: `concurrency` (default 20) at a time. Results keep the order. */
  map<Child extends Definition | string>(
    items: readonly InputOf<Child>[],
    child: Child,
    options?: { concurrency?: number },
  ): Promise<OutputOf<Child>[]>;
  map<Item, Result>(
    items: readonly Item[],
    work: (item: Item, index: number) => Result | Promise<Result>,
    options?: { concurrency?: number },
  ): Promise<Result[]>;

  /** Has `nextExit()` tell of the end of a child, a service or any other run. */
  monitor(target: string | { id: string }): void;

  /** Ties two fates: if the target fails or is cancelled this run fails, and if this run does, the target is cancelled. */
  link(target: string | { id: string }): void;

  /** Makes the ends of linked runs go to `nextExit()`, and not fail this run. */
  trapExit(isTrapping?: boolean): void;

  /** The oldest unread exit. Returns nothing if the timeout passes first. */
  nextExit(): Promise<Exit>;
  nextExit(options: { timeout?: Duration }): Promise<Exit | undefined>;

  /** Starts children, and restarts those that fail. */
  supervise(options: SuperviseOptions): Supervisor;

  /** Sends a value to the topic's present subscribers. The same `dedupeKey` again is dropped. */
  publish(topic: string, value: unknown, options?: { dedupeKey?: string }): Promise<void>;

  /** From now on, the topic's messages come to this run or service as signals of the topic's name. */
  subscribe<Value = Unchecked>(topic: string): Promise<Subscription<Value>>;

  unsubscribe(topic: string): Promise<void>;

  /**
   * Runs a program that the worker allows, with no shell. Cancel, interrupt and timeout kill its whole
   * process group; `resume()` starts it afresh. Throws `ExecFailedError` unless it exits with 0.
   */
  exec<Parse extends ExecParse = 'text'>(options: ExecOptions<Parse>): Promise<ExecResult<Parsed<Parse>>>;
}
