import type { SearchAttributeChanges, TypedAttribute } from '../api/search-attributes.js';
import type { Spend } from '../api/usage.js';
import type { ErrorRecord } from '../errors/index.js';
import type { Verdict } from '../util/schema.js';
import type { AgentRef, Fact, JournalEntry, Outcome, RecordedAgent } from './run-records.js';
import type { LocalToolResult, StepHeader, ToolPlan, ToolRequest, ToolResult } from './step-records.js';
import type { TraceParent } from './trace.js';

/**
 * What workflow code asks of its worker. Each is a local activity, so the answer is recorded,
 * and a replay gets it from history whatever the worker would say by then.
 */
export interface Questions {
  /** The first command of every execution, and of every turn. */
  begin(question: {
    name: string;
    seed: string;
    /** The run's id, if it belongs to no trace yet. */
    untraced?: string;
    /** Set when the definition must be looked up: it is no bundled workflow, nor carried over. */
    agent?: AgentRef;
    /** The digest of the definition that the session's last turn recorded. */
    known?: string;
    /** Set if the run has recorded that some worker has the definition. */
    isKnown?: true;
  }): Beginning;
  planTool(question: { name: string; input: unknown }): ToolPlan;
  localTool(question: ToolRequest): LocalToolResult;
  /** Checks an output that came from outside. */
  finishTool(question: { request: ToolRequest; output: unknown }): ToolResult;
  modelQueues(question: object): ModelQueues;
  checkAnswer(question: { agent: AgentRef; text: string }): Verdict;
  /** The size in history of each value, after the codecs. */
  measure(question: { texts: string[] }): number[];
  /** Returns a fact that the memo has no room for, so that this question's marker holds it. Returns nothing if it fits. */
  keepFact(question: { fact: Fact }): Fact | undefined;
  /** Checks attributes against the server's, which would otherwise fail the workflow task for ever. */
  typeAttributes(question: { attributes: SearchAttributeChanges }): TypedAttribute[];
  /** The spend of a child that ended without a word: cancelled, terminated or timed out. */
  childSpend(question: { workflowId: string }): Spend;
  /** What a child that failed had finished. Nothing if it never started. */
  carryOver(question: { workflowId: string }): JournalEntry['child'];
  /** In a rehearsal: what comes of a sleep, a wait for a signal or an approval, if that is known. */
  rehearse(question: { step: StepHeader; input: unknown; isApproval?: true }): Outcome | 'never' | undefined;
}

/** The task queue of each rate-limited model. */
export type ModelQueues = Record<string, string>;

export interface Beginning {
  /** Makes the execution's idempotency keys and random numbers. */
  seed: string;
  /** The trace that a tracing worker opened for a run that had none. */
  trace?: TraceParent;
  agent?: RecordedAgent;
  /** Set for an agent. If it is the `known` one, the definition is not recorded again. */
  digest?: string;
  modelQueues: ModelQueues;
}

export type Question<Name extends keyof Questions> = Parameters<Questions[Name]>[0];

export type Reply<Name extends keyof Questions> =
  | { answer: ReturnType<Questions[Name]>; error?: undefined }
  /** `blocked` and `isHandedOn` are as in `AttemptFailure`. */
  | { error: ErrorRecord; blocked?: true; isHandedOn?: true };

/** The result of one local activity. Its marker does not say what was asked, so this does. */
export interface Replies<Name extends keyof Questions> {
  question: Name;
  replies: Reply<Name>[];
  /** The run is to go on at another worker. */
  mustLeave?: true;
}

export const questionActivity = (name: keyof Questions): string => `perdure.${name}`;

/** The attempts of local tools that a marker holds, if any. */
export function localResultsOf(
  marker: Replies<'localTool'> | { question: 'begin' | 'keepFact' } | undefined,
): LocalToolResult[] {
  return marker?.question === 'localTool'
    ? marker.replies.flatMap((reply) => (reply.error ? [] : [reply.answer]))
    : [];
}
