import type { StepKind } from '../api/events.js';
import type { ExecRecord, ExecRequest } from '../api/exec.js';
import type { CallOutcome, ToolOutput, TranscriptItem } from '../api/messages.js';
import type { PreviewChunk, PreviewedAnswer, PreviewPart } from '../api/previews.js';
import type { RetryOptions } from '../api/retry.js';
import type { Exit } from '../api/services.js';
import type { CallSettings, Instructions } from '../api/settings.js';
import type { Spend } from '../api/usage.js';
import type { ErrorRecord } from '../errors/index.js';
import type { PortableSchema } from '../util/schema.js';
import type { HostAddress, InboxMessage } from './inbox.js';
import type { Recovery, Reduction, Refusal } from './reductions.js';
import type { AgentRef, RecordedTool } from './run-records.js';
import type { StateEdits } from './state-edits.js';
import type { TraceParent } from './trace.js';

export const MODEL_ACTIVITY = 'perdure.model';
export const TOOL_ACTIVITY = 'perdure.tool';

/** Goes with every record of a step, so that whichever comes first in history can open the step. */
export interface StepHeader {
  number: number;
  kind: StepKind;
  name: string;
  /** What the step does and how often the run has done that before. `retry()` matches steps by it. */
  key: string;
  /** The number that the step had before `retry()`. It names the idempotency key and the child run. */
  origin?: number;
  calledBy?: { number: number; part: number };
}

/** Whether a model runs it. */
export function isPaid({ kind }: StepHeader): boolean {
  return kind === 'model' || kind === 'compaction';
}

export interface Attempt {
  step: StepHeader;
  attempt: number;
}

/** The activity id of an attempt. Naming the tool makes Temporal's replay notice a changed tool. */
export function attemptIdOf({ step, attempt }: Attempt): string {
  return step.kind === 'tool' ? `${step.number}.${attempt}.${step.name}` : `${step.number}.${attempt}`;
}

/** All of a model call but its messages. */
export interface CallSetup {
  instructions?: Instructions;
  /** Stands in for the messages before `from`. */
  summary?: string;
  /** What earlier steps had to leave out. */
  setAside?: Reduction[];
  tools?: RecordedTool[];
  output?: PortableSchema;
  settings?: CallSettings;
}

/** Messages, spelled out only where history does not hold them yet. */
export type TranscriptEntry =
  | { item: TranscriptItem }
  /** Stands for the first `start` messages in the input of this execution. */
  | { start: number }
  /** The outcomes of the calls in the message before. A string is the id of a tool's attempt. */
  | { results: (string | CallOutcome)[] };

/** Messages are numbered from the start of the conversation, through compaction and continue-as-new. */
export interface TranscriptChange {
  /** The number of the first message in `add`. Any that were there from it on are replaced. */
  at: number;
  add: TranscriptEntry[];
}

/** What a request tells its worker of the run as a whole. The runs of 0.1.0 tell none of it. */
export interface RunConditions {
  /** How many steps are open, this one included. It bounds the attempt's heartbeats. */
  openSteps?: number;
  /** Since when workers have been handing the run's steps on. */
  handedOnSinceMs?: number;
}

export interface ModelRequest extends Attempt, TranscriptChange, RunConditions {
  model: string;
  agent?: AgentRef;
  /** The id of an earlier attempt whose request and answer this one continues. */
  base?: string;
  /** Left out when it is that of `base`. */
  setup?: CallSetup;
  /** The number of the first message to send, after a compaction. */
  from?: number;
  /** For a compaction: the number of the first message that is not to be summarised. */
  until?: number;
  /** For a compaction: how much to summarise at once. The result says how far that went. */
  pieceBytes?: number;
  /** Set once the step has been refused. */
  recovery?: Recovery;
  /** The agent's `afterTokens`, if it has compaction. */
  compactsAfter?: number;
  /** The model must answer, and call no tool. */
  isLast?: true;
  /** Set outside an agent, if the worker that runs the workflow code has the model. */
  isKnown?: true;
  /** Set under a budget in dollars. */
  mustBePriced?: true;
  trace?: TraceParent;
}

/** How a call is to run, as decided when it was made. Only what differs from the defaults. */
export interface ToolPlan {
  retry?: RetryOptions;
  timeoutMs?: number;
  heartbeatTimeoutMs?: number;
  local?: true;
  approval?: { timeoutMs?: number };
}

export const DEFAULT_TOOL_TIMEOUT_MS = 10 * 60_000;

/** A call that a model asked for. */
export interface PlannedCall {
  /** The index of its `tool-call` part in the content. */
  index: number;
  /** The model's own input, where the schema changed it. */
  input?: unknown;
  plan?: ToolPlan;
  /** Why the call must not run. */
  error?: ErrorRecord;
  /** The provider runs this call itself, once it is approved. */
  byProvider?: true;
}

export type ModelFinishReason = 'stop' | 'length' | 'content-filter' | 'tool-calls' | 'other';

export interface ModelResult extends PreviewedAnswer {
  provider: string;
  calls: PlannedCall[];
  /** The provider has more to say: it paused, or a tool that it runs will give its result in a later answer. */
  deferred?: true;
  /** The answer must still pass its schema. A `verdict` fact follows. */
  tentative?: true;
  /** What this request left out, beyond what its setup names. */
  setAside?: Reduction[];
  /** As in `TranscriptItem`. */
  signedFor?: string;
  /** For a compaction: the number of the first message that the summary does not cover, and the size for the next piece. */
  piece?: { until: number; bytes?: number };
  finishReason: ModelFinishReason;
  spend: Spend;
}

export interface ToolRequest extends Attempt, RunConditions {
  /** Set for a step that is run by the worker's own code, and not by a tool. */
  builtin?: keyof Builtins;
  /** What an earlier attempt saved. */
  progress?: unknown;
  input: unknown;
  timeoutMs?: number;
  call: { idempotencyKey: string; runId: string; sessionId: string; userId?: string; state?: unknown };
  /** Set when a model made the call. `after` is the id of the attempt that holds the model's answer. */
  model?: { toolCallId: string; after?: string; agent?: AgentRef };
  trace?: TraceParent;
}

export interface ToolResult {
  output: unknown;
  /** What the tool's `toModelOutput` made of it. */
  modelOutput?: ToolOutput;
  /** The fields of the session's state that the tool set. */
  statePatch?: object;
  /** Set if the tool read the state first. */
  stateEdits?: StateEdits;
  /** There is no output yet: an outside system will give it. */
  later?: {
    timeoutMs?: number;
    /** Has readers give a `step-wait` event. The runs of 0.1.0 lack it, so their events stay as they were. */
    hasEvent?: true;
  };
}

/** A local activity's marker holds no input, so its result repeats the request. */
export type LocalToolResult = Attempt & { input: unknown } & (
    | { result: ToolResult }
    | { failure: AttemptFailure }
  );

export interface AttemptFailure {
  /**
   * - `retryable`, `final`: the step's own code failed.
   * - `cancelled`: the workflow asked for it.
   * - `handed-over`: the worker shut down.
   * - `lost`: the worker died, or could not report.
   * - `blocked`: the worker lacks a definition, a tool, a model or a key, and ran nothing.
   * - `unclaimed`: no worker took it from a rate-limited model's queue.
   */
  kind: 'retryable' | 'final' | 'cancelled' | 'handed-over' | 'lost' | 'blocked' | 'unclaimed';
  error: ErrorRecord;
  /** For `blocked`: the worker hands the step on only for a while, so other workers are tried quickly. */
  isHandedOn?: true;
  retryAfterMs?: number;
  /** Set if another request might be answered. */
  refusal?: Refusal;
  spend?: Spend;
  /** What a tool saved for its next attempt. */
  progress?: unknown;
  /** What a cancelled model call had written. */
  partial?: (PreviewPart | undefined)[];
}

/** An attempt's heartbeat. It is no record, so that it is never sent to the payload store. */
export interface Heartbeat {
  spend?: Spend;
  chunks?: PreviewChunk[];
  /** Packed. */
  progress?: unknown;
}

/** The steps that a worker runs with code of its own. They get a tool's attempts, heartbeats and cancellation. */
export interface Builtins {
  /** Starts a service unless it is running. */
  open(input: { address: HostAddress }): void;
  /** With no `id`, the message gets the step's idempotency key. With a `timeoutMs`, the step waits for the reply. */
  deliver(input: {
    address: HostAddress;
    letter: Omit<InboxMessage, 'id'> & { id?: string };
    timeoutMs?: number;
  }): unknown;
  isOpen(input: { workflowId: string }): boolean;
  awaitExit(input: { runId: string }): Exit;
  exec(input: ExecRequest): ExecRecord;
}
