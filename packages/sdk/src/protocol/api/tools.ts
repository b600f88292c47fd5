import type { ToolSet as AiToolSet } from 'ai';
import type { Duration } from '../util/duration.js';
import type { ToolOutput } from './messages.js';
import type { RetryOptions } from './retry.js';
import type { Schema, SchemaOutput } from '../util/schema.js';
import type { CallSettings } from './settings.js';
import type { Unchecked } from '../util/values.js';

/** What a tool knows of the call. */
export interface ToolCall {
  /** Aborts on cancel, interrupt, timeout and worker shutdown. What the tool returns after that is dropped. */
  signal: AbortSignal;
  /** The same on every attempt, after a crash and after `retry()`. Pass it to what must happen once. */
  idempotencyKey: string;
  /** Counts from 1. */
  attempt: number;
  runId: string;
  /** Outside a session, the run's id. */
  sessionId: string;
  userId?: string;
  /** The session's state when the call was made. Outside a session, that of the agent's input. */
  state: Unchecked;
  /** Sets fields of the state, once the call has succeeded. Other fields stay, so calls concurrently lose none. */
  setState(fields: Record<string, unknown>): void;
  /** What an earlier attempt passed to `saveProgress`. */
  progress: Unchecked;
  /** Keeps up to 32 KB for the next attempt, also through a crash, which may lose the last moment's. */
  saveProgress(progress: unknown): void;
  /** Names this call for `client.completeTool()`. It is no secret, so check who presents it. */
  token: string;
  /** Return what this gives, and the call waits, at no cost to a worker, for `client.completeTool(token, output)`. */
  completeLater(options?: { timeout?: Duration }): never;
  /** A topic of the run's Workflow Stream. Items are sent in batches, the last one before the tool's result. */
  topic<Value = unknown>(name: string): { publish(value: Value): void };
}

/** How Perdure runs a tool. These may also be added to a tool made by the AI SDK. */
export interface ToolPolicy {
  /** How long an approval may stay open before it counts as denied. By default for ever. */
  approvalTimeout?: Duration;
  /** With `maxAttempts: 1` the tool never runs twice, not even after a crash. */
  retry?: RetryOptions;
  /** For one attempt. @default '10m' */
  timeout?: Duration;
  /** How long the tool's worker may be silent before it is taken for dead. @default '8s' */
  heartbeatTimeout?: Duration;
  /**
   * Saves a round trip to the server, for a short and repeatable tool with a small result. It may run again
   * after a crash, shows only once it has finished, and cannot be interrupted.
   */
  local?: boolean;
}

export interface Tool<
  Name extends string = string,
  Input extends Schema = Schema<Unchecked>,
  Output = unknown,
> extends ToolPolicy {
  name: Name;
  description?: string;
  input: Input;
  /** An output that fails it fails the call, with no further attempt. */
  output?: Schema;
  /** Parks the call until someone approves or denies it. */
  needsApproval?: boolean | ((input: SchemaOutput<Input>) => boolean | PromiseLike<boolean>);
  /** Runs again if it throws, or if the worker dies before the result is recorded. */
  execute(input: SchemaOutput<Input>, call: ToolCall): Output | PromiseLike<Output>;
  /** What a model sees of the output, such as an image. By default its JSON. */
  toModelOutput?(call: {
    toolCallId: string;
    input: SchemaOutput<Input>;
    output: Output;
  }): ToolOutput | PromiseLike<ToolOutput>;
  providerOptions?: CallSettings['providerOptions'];
  strict?: boolean;
}

/** A tool made by the AI SDK's `tool()`, or by a provider package. */
export type AiTool = AiToolSet[string] & ToolPolicy;

export type ToolEntry = Tool<string, Schema<Unchecked>, Unchecked> | (AiTool & { name: string });

/** Tools by name, as the AI SDK takes them. */
export type ToolSet = Record<string, AiTool | Omit<Tool<string, Schema<Unchecked>, Unchecked>, 'name'>>;

/** Returns a tool its types, for one that is defined apart from `createRuntime()`. */
export function tool<const Name extends string, Input extends Schema, Output>(
  definition: Tool<Name, Input, Output>,
): Tool<Name, Input, Output> {
  return definition;
}
