import type { ErrorRecord } from './error-record.js';
import type { AgentRef, RecordedAgent } from './run-records.js';
import type { Verdict } from './schema.js';
import type { ToolPlan } from './step-records.js';
import type { Spend } from './usage.js';

/**
 * What workflow code asks of its worker. Each is a local activity, so the answer is recorded,
 * and a replay gets it from history whatever the worker would say by then.
 */
export interface Questions {
  /** The first command of every execution. */
  begin(question: {
    name: string;
    seed: string;
    /** Set when the definition must be looked up: it is no bundled workflow, nor carried over. */
    agent?: AgentRef;
  }): Beginning;
  planTool(question: { name: string; input: unknown }): ToolPlan;
  modelQueues(question: object): ModelQueues;
  checkAnswer(question: { agent: AgentRef; text: string }): Verdict;
  /** The size in history of each value, after the codecs. */
  measure(question: { texts: string[] }): number[];
  /** The spend of a child that ended without a word: cancelled, terminated or timed out. */
  childSpend(question: { workflowId: string }): Spend;
}

/** The task queue of each rate-limited model. */
export type ModelQueues = Record<string, string>;

export interface Beginning {
  /** Makes the execution's idempotency keys and random numbers. */
  seed: string;
  agent?: RecordedAgent;
  modelQueues: ModelQueues;
}

export type Question<Name extends keyof Questions> = Parameters<Questions[Name]>[0];

export type Reply<Name extends keyof Questions> =
  | { answer: ReturnType<Questions[Name]>; error?: undefined }
  /** `blocked` is as in `AttemptFailure`. */
  | { error: ErrorRecord; blocked?: true };

/** The result of one local activity. Its marker does not say what was asked, so this does. */
export interface Replies<Name extends keyof Questions> {
  question: Name;
  replies: Reply<Name>[];
}

export const questionActivity = (name: keyof Questions): string => `perdure.${name}`;
