import type { Usage } from './usage.js';
import type { ErrorRecord } from '../errors/index.js';

export type StepKind =
  | 'model'
  | 'compaction'
  | 'tool'
  | 'run'
  | 'sleep'
  | 'signal'
  | 'exec'
  | 'connect'
  | 'send'
  | 'ask'
  | 'publish'
  | 'subscribe'
  | 'unsubscribe'
  | 'monitor';

export type FinalStatus = 'completed' | 'failed' | 'cancelled';

/** `waiting` is for an approval or a signal, in the run or below it. */
export type RunStatus = 'running' | 'waiting' | 'interrupted' | FinalStatus;

/**
 * What a model is no longer sent. From the least loss to the most:
 *
 * - `roles`: messages in a row of one role are joined.
 * - `provider-data`: reasoning, signatures and item ids.
 * - `files`, `long-text`, `results`: a note stands for a file, for the middle of a text, or for a tool's result.
 * - `calls`: calls and their results are told as text.
 * - `turns`: whole turns. A note tells which tools ran in them, and which were denied.
 */
export type ReductionType = 'roles' | 'provider-data' | 'files' | 'long-text' | 'results' | 'calls' | 'turns';

export interface StepInfo {
  /** Unique in the whole tree of runs. */
  stepId: string;
  kind: StepKind;
  /** The name of the model, tool, child or signal. */
  name: string;
}

interface Delta {
  stepId: string;
  /** Numbers the text, reasoning and tool-input parts of one answer, from 0. */
  part: number;
  delta: string;
}

export type RunEventBody =
  | { type: 'run-start'; name: string; parentRunId?: string; input: unknown }
  | { type: 'run-interrupt'; reason?: string }
  /** After an interrupt; or, with `retried`, after a failure. */
  | { type: 'run-resume'; retried?: true }
  | { type: 'run-finish'; status: FinalStatus; output?: unknown; error?: ErrorRecord }
  | ({
      type: 'step-start';
      input?: unknown;
      /** For a step that an agent's model asked for: the model step, and the `part` of its answer. */
      calledBy?: { stepId: string; part: number };
    } & StepInfo)
  /** Only model and compaction steps have `usage` and `costUsd`, which cover all their attempts. */
  | ({
      type: 'step-finish';
      output?: unknown;
      error?: ErrorRecord;
      usage?: Usage;
      costUsd?: number;
    } & StepInfo)
  /** A tool has returned `call.completeLater()`, and waits for an outside system. */
| { type: 'step-wait'; stepId: string }
| { type: 'attempt-failure'; stepId: string; attempt: number; error: ErrorRecord }
  /** The model answered a plainer request than the transcript, and later steps send it the same. `messages()` has all. */
| { type: 'set-aside'; stepId: string; reductions: { type: ReductionType; messageCount: number }[] }
/** Drop this step's deltas: another attempt follows. */
  | { type: 'step-reset'; stepId: string }
  | ({ type: 'text-delta' } & Delta)
  | ({ type: 'reasoning-delta' } & Delta)
  | ({ type: 'tool-input-delta'; toolName: string } & Delta)
  | { type: 'approval-request'; approvalId: string; stepId: string; toolName: string; input: unknown }
  | { type: 'approval-response'; approvalId: string; stepId: string; approved: boolean; reason?: string }
  | { type: 'custom'; name: string; data: unknown };

export type RunEvent = RunEventBody & {
  /** Which run of the tree this happened in. */
  runId: string;
  /** Pass it as `after` to go on from here. Opaque and URL-safe. */
  cursor: string;
  /** When it was recorded, in milliseconds since 1970. Deltas have none. */
  timeMs?: number;
};

export type EventOf<Type> = Extract<RunEvent, { type: Type }>;

export interface PendingApproval {
  approvalId: string;
  runId: string;
  toolName: string;
  input: unknown;
}

export interface RunState {
  status: RunStatus;
  /** The newest of the run's own steps that has not finished. */
  currentStep?: StepInfo;
  /** The text of the latest model step, as far as it has come. */
  partialReply: string;
  /** Includes the approvals of descendants. */
  pendingApprovals: PendingApproval[];
  /** Children and failed attempts included. */
  usage: Usage;
  costUsd: number;
  error?: ErrorRecord;
}

export function isFinal(status: RunStatus): status is FinalStatus {
  return status === 'completed' || status === 'failed' || status === 'cancelled';
}
