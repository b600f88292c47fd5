import type { ErrorRecord, StepKind, Usage } from '@perdure/sdk/client';
import type { Unchecked } from '@perdure/sdk/internal';

export interface CapturedStep {
  kind: StepKind;
  /** The name of the model, tool, child or signal. */
  name: string;
  /** The agent or workflow that took it: the run's own, or a descendant's. */
  definition: string;
  input?: Unchecked;
  output?: Unchecked;
  error?: ErrorRecord;
  /** Only a model's step has these two. */
  usage?: Usage;
  costUsd?: number;
  latencyMs?: number;
}

/** A finished run, with all that happened in it and below it. */
export interface CapturedRun {
  id: string;
  parentRunId?: string;
  /** The agent's or the workflow's name. For a message to a service, `service.handler`. */
  definition: string;
  /** A session's turn is an `agent`. */
  kind: 'agent' | 'workflow' | 'service';
  variant: string;
  status: 'completed' | 'failed' | 'cancelled';
  taskQueue: string;
  userId?: string;
  /** For a session's turn, with the `messages` and the `state` that it went on from. */
  input: Unchecked;
  output?: Unchecked;
  error?: ErrorRecord;
  /** In the order in which they started. */
  steps: CapturedStep[];
  usage: Usage;
  costUsd: number;
  /** From start to end, waits for people included. */
  latencyMs: number;
  startedAt: Date;
  finishedAt: Date;
}

/** Returns the run as it is to be stored, or `null` to store nothing. If it throws, nothing is stored. */
export type Redact = (run: CapturedRun) => CapturedRun | null | PromiseLike<CapturedRun | null>;

/** A run's result: an agent's structured output or else its reply, and a workflow's result. */
export function resultOf({ kind, output }: Pick<CapturedRun, 'kind' | 'output'>): unknown {
  return kind === 'agent' ? (output?.output ?? output?.reply) : output;
}
