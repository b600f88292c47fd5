import type { ModelMessage } from 'ai';
import type { AnswerPart } from '../../protocol/api/messages.js';
import type { RetryOptions } from '../../protocol/api/retry.js';
import type { SearchAttributeChanges } from '../../protocol/api/search-attributes.js';
import type { CallSettings, Instructions } from '../../protocol/api/settings.js';
import type { Usage } from '../../protocol/api/usage.js';
import type { ModelFinishReason } from '../../protocol/stored/step-records.js';
import type { Duration } from '../../protocol/util/duration.js';
import type { Schema, SchemaOutput } from '../../protocol/util/schema.js';
import type { Unchecked } from '../../protocol/util/values.js';
import type { Definition, InputOf, Optionally, OutputOf } from './definition.js';
import type { Query } from './query.js';
import type { ModelName, ToolInputOf, ToolName, ToolOutputOf } from './register.js';
import type { SystemContext } from './system-context.js';

export type ModelCallOptions<OutputSchema = Schema> = CallSettings & {
  instructions?: Instructions;
  /** The answer must be JSON that passes it. The model gets two chances to correct itself. */
  schema?: OutputSchema;
  /** For each model. */
  retry?: RetryOptions;
} & ({ prompt: string; messages?: undefined } | { messages: ModelMessage[]; prompt?: undefined });

export interface ModelCallResult<Result = string> {
  /** The text, or the validated object under `schema`. */
  result: Result;
  /** Every part of the answer in order: reasoning, text, files and sources. */
  content: AnswerPart[];
  finishReason: ModelFinishReason;
  /** Failed attempts included. */
  usage: Usage;
  costUsd: number;
}

export interface RunMetadata {
  runId: string;
  /** In US dollars. Finished children and failed attempts included. */
  accumulatedCost: number;
  usage: Usage;
}

/**
 * Each call that returns a promise is a step: once its result is recorded it never runs again.
 * Steps still open when the workflow ends are cancelled.
 */
export interface WorkflowContext<Input = Unchecked> extends BaseContext<Input>, SystemContext {}

export interface BaseContext<Input = Unchecked> {
  readonly input: Input;
  readonly metadata: RunMetadata;

  /** Calls a model, or several to fall back through in order. */
  model<OutputSchema extends Schema | undefined = undefined>(
    name: ModelName | readonly ModelName[],
    options: ModelCallOptions<OutputSchema>,
  ): Promise<ModelCallResult<OutputSchema extends Schema ? SchemaOutput<OutputSchema> : string>>;

  /** Runs a tool, after its approval if it needs one. Throws the tool's last error. */
  tool<Name extends ToolName>(
    name: Name,
    ...input: Optionally<ToolInputOf<Name>>
  ): Promise<ToolOutputOf<Name>>;

  /** Runs an agent or a workflow as a child. Throws the child's error. */
  run<Child extends Definition | string>(
    child: Child,
    ...input: Optionally<InputOf<Child>>
  ): Promise<OutputOf<Child>>;

  sleep(duration: Duration): Promise<void>;

  /** Takes the oldest signal of that name, also one sent earlier. Throws `SignalTimeoutError`. */
  waitForSignal<Payload = Unchecked>(name: string, options?: { timeout?: Duration }): Promise<Payload>;

  /** Adds a durable `custom` event to the run's stream. */
  emit(name: string, data?: unknown): void;

  /** A topic of the run's Workflow Stream. All topics share one log and its offsets. */
  topic<Value = unknown>(name: string): { publish(value: Value): void };

  /** Drops old items of all topics: those before an offset, or all but the newest few. */
  truncateTopics(extent: { before: number } | { keep: number }): void;

  /**
   * Starts this workflow afresh with an empty history. The run keeps its id, spend, event stream,
   * unread signals and topics. Never returns.
   */
  continueAsNew(input: Input): Promise<never>;

  /** Changes the attributes that `client.list()` filters by. `null` removes one; those left out stay. */
  setSearchAttributes(attributes: SearchAttributeChanges): Promise<void>;

  /** For changing steps while runs are open: false in a run that had passed this point before the change. */
  patched(id: string): boolean;

  /** Answers `run.query()` from the run's memory. The function must change nothing. */
  onQuery<Result, Argument = Unchecked>(
    query: Query<Result, Argument> | string,
    answer: (argument: Argument) => Result,
  ): void;
}
