import type { ErrorRecord, PendingApproval, RunEvent, RunStatus, StepInfo, Usage } from '@perdure/sdk/client';
import { emptyTree, pendingApprovalsOf, reduceEvent, type RunTree, statusOf } from './run-tree.js';

export interface RunStep extends StepInfo {
  /** Which run of the tree took the step. */
  runId: string;
  /** `waiting` is for an approval, a signal or an outside system. */
  status: 'running' | 'waiting' | 'completed' | 'failed' | 'denied' | 'cancelled';
  /** What a model has written in its current attempt. */
  text: string;
  reasoning: string;
  input?: unknown;
  output?: unknown;
  error?: ErrorRecord;
  costUsd?: number;
  /** Set while the step waits for an approval. */
  approvalId?: string;
}

export interface RunView {
  /** Missing until the first event. */
  status?: RunStatus;
  /** What the models have written, with a blank line between steps. An agent's delegates are left out. */
  text: string;
  /** The steps of the whole tree, in the order they started. A step that has not changed stays the same object. */
  steps: RunStep[];
  pendingApprovals: PendingApproval[];
  /** The usage of the model steps that have finished, descendants' included. */
  usage: Usage;
  costUsd: number;
  output?: unknown;
  /** Why the run failed. */
  runError?: ErrorRecord;
}

const NO_USAGE: Usage = {
  inputTokens: 0,
  outputTokens: 0,
  cacheReadTokens: 0,
  cacheWriteTokens: 0,
  reasoningTokens: 0,
  unpricedCalls: 0,
  estimatedCalls: 0,
};

/** Keeps what the reducer lets go of: the steps that have finished, and their spend. */
export class RunFold {
  readonly #steps = new Map<string, RunStep>();
  /** Runs whose models call tools. The runs below them are delegates. */
  readonly #agents = new Set<string>();
  #tree: RunTree;
  #usage = NO_USAGE;
  #costUsd = 0;

  constructor(private readonly runId: string) {
    this.#tree = emptyTree(runId);
  }

  add(event: RunEvent): void {
    this.#tree = reduceEvent(this.#tree, event);
    if (event.type === 'step-start') this.#steps.delete(event.stepId);
    for (const step of this.#tree.changed) this.#steps.set(step.stepId, step);
    if (event.type === 'tool-input-delta' || (event.type === 'step-start' && event.calledBy))
      this.#agents.add(event.runId);
    if (event.type !== 'step-finish' || !event.usage) return;
    this.#costUsd += event.costUsd ?? 0;
    this.#usage = { ...this.#usage };
    for (const key of Object.keys(NO_USAGE) as (keyof Usage)[]) this.#usage[key] += event.usage[key];
  }

  view(): RunView {
    const steps = [...this.#steps.values()];
    const { end } = this.#tree;
    return {
      status: statusOf(this.#tree),
      text: steps
        .filter(({ text, runId }) => text && !this.#isDelegate(runId))
        .map(({ text }) => text)
        .join('\n\n'),
      steps,
      pendingApprovals: pendingApprovalsOf(this.#tree),
      usage: this.#usage,
      costUsd: this.#costUsd,
      output: end?.output,
      runError: end?.status === 'failed' ? end.error : undefined,
    };
  }

  /** A token stream names no parents, but a child's id starts with its parent's, unless that is a turn. */
  #isDelegate(runId: string): boolean {
    if (this.#agents.has(this.runId)) return runId !== this.runId;
    return [...this.#agents].some((agent) => runId.startsWith(`${agent}~`));
  }
}
