import type { WorkflowStreamState } from '@temporalio/workflow-streams/workflow';
import type { FinalStatus } from '../api/events.js';
import type { TranscriptItem } from '../api/messages.js';
import type { RetryOptions } from '../api/retry.js';
import type { CallSettings, Instructions } from '../api/settings.js';
import type { Spend } from '../api/usage.js';
import type { Budget, ErrorRecord } from '../errors/index.js';
import type { JsonSchema, PortableSchema } from '../util/schema.js';
import type { HostOptions, InboxState, OpenMessage } from './inbox.js';
import type { ApprovalResponse } from './signals.js';
import type { StepHeader, TranscriptChange } from './step-records.js';
import type { TraceParent } from './trace.js';

/** Lets any worker find an agent's live definition, with the closures that history cannot hold. */
export interface AgentRef {
  type: string;
  context: { sessionId: string; runId: string; userId?: string };
  /** The delegates to follow from the agent of that type. */
  path: string[];
}

export type RecordedTool =
  | { from: 'runtime' | 'agent'; name: string }
  | { from: 'mcp'; name: string; target: string; description?: string; inputSchema: JsonSchema }
  | {
      from: 'delegate';
      name: string;
      target: string;
      description: string;
      inputSchema?: PortableSchema;
      kind: 'agent' | 'workflow';
      /** The agent holds the delegate's definition, which need not be registered anywhere. */
      isHeld?: true;
      budget?: Budget;
    };

export interface RecordedCompaction {
  afterTokens: number;
  keepTokens: number;
  models: string[];
  instructions?: string;
}

/** An agent as it was when the run started. The run keeps to it whatever is deployed later. */
export interface RecordedAgent {
  ref: AgentRef;
  models: string[];
  instructions?: Instructions;
  tools: RecordedTool[];
  maxSteps: number;
  budget?: Budget;
  retry?: RetryOptions;
  output?: PortableSchema;
  settings?: CallSettings;
  compaction?: RecordedCompaction;
}

/** A conversation as it is carried into the next execution. */
export interface TranscriptState {
  /** The number of the first of `items`. */
  first: number;
  items: TranscriptItem[];
  /** The number of the first message that a model is still sent. `summary` stands in for those before. */
  from: number;
  summary?: string;
  /** The size of the context, as a provider last counted it plus an estimate of what came since. */
  tokens: number;
}

/** An agent's loop between two rounds. */
export interface AgentCheckpoint extends TranscriptState {
  /** Left out by `retry()`, which takes the agent as now deployed, and between a session's turns. */
  agent?: RecordedAgent;
  steps: number;
}

export type Outcome = { output: unknown; error?: undefined } | { output?: undefined; error: ErrorRecord };

/** What a failed execution knew of one step. */
export interface JournalEntry {
  origin: number;
  /** If set, the step is not run again. */
  outcome?: Outcome;
  /** Marks a failure that an agent passed on to its model. */
  handled?: true;
  approved?: true;
  /** A child that was left running. */
  abandoned?: true;
  /** Its place in the order in which the steps finished. */
  rank?: number;
  child?: { carried: Carried; input: unknown };
}

export interface Journal {
  seed: string;
  /** The trace that the worker opened for the run. */
  trace?: TraceParent;
  steps: Record<string, JournalEntry>;
  /** The keys of the custom events that were emitted. */
  emitted: string[];
  /** The keys of the topic items that workflow code published, repeats included. */
  published: string[];
}

/** What an execution takes over from the one before it, so that it never needs that one's history. */
export interface Carried {
  lastStep: number;
  spend: Spend;
  /** Signals that were accepted and not yet waited for. */
  signals: [name: string, payload: unknown][];
  /** The first execution of each earlier try, oldest first. `retry()` starts a new try. */
  tries: string[];
  interrupted?: true;
  /** Once nobody is there to respond: the reason that its approvals are denied with. */
  unattended?: string;
  topics?: WorkflowStreamState;
  /** Temporal's own clients subscribe to the topics. */
  isPolled?: true;
  checkpoint?: AgentCheckpoint;
  /** The state of an agent or a service. */
  state?: unknown;
  /** Whether a service has run its `init`. */
  isInitialised?: true;
  inbox?: InboxState;
  /** A new session or service under the id of a closed one. It takes over only the numbering. */
  isReopened?: true;
  /** Set on the first execution of a retry. */
  journal?: Journal;
}

/** A workflow's second argument, after its plain input. Other clients may leave it out. */
export interface Envelope {
  budget?: Budget;
  userId?: string;
  trace?: TraceParent;
  timeoutMs?: number;
  /** When the timeout runs out. The first execution of a try sets it for the later ones. */
  deadlineMs?: number;
  parent?: {
    runId: string;
    step: StepHeader;
    depth: number;
    sessionId?: string;
    agent?: AgentRef;
    /** The parent's worker has the definition, so a worker that lacks it is part of a deploy. */
    isKnown?: true;
    state?: unknown;
    waiters?: string[];
  };
  host?: HostOptions;
  carried?: Carried;
}

/** The result of a child. A top-level run returns its plain output instead. */
export interface ChildResult {
  output: unknown;
  spend: Spend;
  statePatch?: object;
}

/** The details of a failed run's `ApplicationFailure`. */
export interface RunFailure {
  error: ErrorRecord;
  spend: Spend;
  /** The key of the step that threw the error, or its cause. */
  failedStep?: string;
}

/** The memo field whose updates are a run's facts. */
export const FACT_FIELD = 'perdure';

/** Something that happened in workflow code, and that no activity or child records. */
export type Fact =
  | { type: 'step-start'; step: StepHeader; input?: unknown }
  /** `handled` marks a failure that an agent passed on to its model. */
  | {
      type: 'step-end';
      step: StepHeader;
      input?: unknown;
      outcome: Outcome;
      spend?: Spend;
      handled?: true;
      abandoned?: true;
    }
  | { type: 'verdict'; number: number; error?: ErrorRecord }
  | { type: 'approval-request'; step: StepHeader; input: unknown }
  | ({ type: 'approval-closed' } & ApprovalResponse)
  | { type: 'custom'; key: string; name: string; data: unknown }
  | { type: 'published'; items: { topic: string; data: string }[] }
  | { type: 'timed-out' }
  | { type: 'truncated'; offset: number }
  | ({ type: 'messages' } & TranscriptChange)
  /** For a message that came as a signal. Any other message is in the update that delivered it. */
  | { type: 'queued'; letter: OpenMessage }
  | { type: 'turn-start' | 'turn-deferred'; turn: number }
  | { type: 'turn-end'; turn: number; status: FinalStatus; outcome: Outcome; isStateRecorded?: boolean }
  /** Stands for the fact in the `keepFact` marker before it. */
  | { type: 'large' }
  /** A host's state, whenever a turn has changed it. */
  | { type: 'state'; value: unknown };
