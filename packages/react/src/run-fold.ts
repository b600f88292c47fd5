import type { ErrorRecord, PendingApproval, RunEvent, RunStatus, StepInfo, Usage } from '@perdure/sdk/client';

export interface RunStep extends StepInfo {
  /** Which run of the tree took the step. */
  runId: string;
  /** `waiting` is for an approval or a signal. */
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
  /** Of the whole tree, in the order they started. A step that has not changed stays the same object. */
  steps: RunStep[];
  pendingApprovals: PendingApproval[];
  /** Of the model steps that have finished, descendants' included. */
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

type EventOf<Type> = Extract<RunEvent, { type: Type }>;

/** Adds up a run's events. It also takes a token stream, which announces no runs and no steps. */
export class RunFold {
  readonly #steps = new Map<string, RunStep>();
  readonly #approvals = new Map<string, PendingApproval>();
  /** Runs whose models call tools. The runs below them are delegates. */
  readonly #agents = new Set<string>();

  #status?: RunStatus;
  #end?: EventOf<'run-finish'>;
  #usage = NO_USAGE;
  #costUsd = 0;

  constructor(private readonly runId: string) {}

  add(event: RunEvent): void {
    this.#status ??= 'running';
    const isRoot = event.runId === this.runId;
    switch (event.type) {
      case 'tool-input-delta':
        this.#agents.add(event.runId);
        break;
      case 'run-interrupt':
        if (isRoot) this.#status = 'interrupted';
        break;
      case 'run-resume':
        if (!isRoot) break;
        this.#status = 'running';
        this.#end = undefined;
        break;
      case 'run-finish':
        if (isRoot) this.#end = event;
        // A run that is terminated finishes none of its steps.
        for (const step of this.#steps.values()) {
          if (isOpen(step) && (isRoot || step.runId === event.runId))
            this.#close(step, { status: 'cancelled' });
        }
        break;
      case 'step-start': {
        const { kind, name, input } = event;
        if (event.calledBy) this.#agents.add(event.runId);
        this.#steps.delete(event.stepId);
        this.#change(event, { kind, name, input, status: kind === 'signal' ? 'waiting' : 'running' });
        break;
      }
      case 'step-finish':
        this.#finish(event);
        break;
      case 'text-delta':
        this.#change(event, { text: this.#stepOf(event).text + event.delta });
        break;
      case 'reasoning-delta':
        this.#change(event, { reasoning: this.#stepOf(event).reasoning + event.delta });
        break;
      case 'step-reset':
        this.#change(event, { text: '', reasoning: '' });
        break;
      case 'approval-request': {
        const { approvalId, runId, toolName, input } = event;
        this.#approvals.set(approvalId, { approvalId, runId, toolName, input });
        this.#change(event, { status: 'waiting', approvalId, input });
        break;
      }
      case 'approval-response':
        this.#close(event, { status: event.approved ? 'running' : 'denied' });
        break;
    }
  }

  view(): RunView {
    const steps = [...this.#steps.values()];
    const isWaiting = this.#status === 'running' && steps.some(({ status }) => status === 'waiting');
    return {
      status: this.#end?.status ?? (isWaiting ? 'waiting' : this.#status),
      text: steps
        .filter(({ text, runId }) => text && !this.#isDelegate(runId))
        .map(({ text }) => text)
        .join('\n\n'),
      steps,
      pendingApprovals: [...this.#approvals.values()],
      usage: this.#usage,
      costUsd: this.#costUsd,
      output: this.#end?.output,
      runError: this.#end?.status === 'failed' ? this.#end.error : undefined,
    };
  }

  /** A token stream names no parents, but a child's id starts with its parent's, unless that is a turn. */
  #isDelegate(runId: string): boolean {
    if (this.#agents.has(this.runId)) return runId !== this.runId;
    return [...this.#agents].some((agent) => runId.startsWith(`${agent}~`));
  }

  #finish(event: EventOf<'step-finish'>): void {
    const { kind, name, output, error, usage, costUsd } = event;
    const outcome = !error ? 'completed' : error.name === 'RunCancelledError' ? 'cancelled' : 'failed';
    const status = this.#stepOf(event).status === 'denied' ? 'denied' : outcome;
    this.#close(event, { kind, name, status, output, error, costUsd });
    this.#costUsd += costUsd ?? 0;
    if (!usage) return;
    this.#usage = { ...this.#usage };
    for (const key of Object.keys(NO_USAGE) as (keyof Usage)[]) this.#usage[key] += usage[key];
  }

  /** Changes a step, and withdraws the approval that it waits for. */
  #close(place: Place, changes: Partial<RunStep>): void {
    this.#approvals.delete(this.#stepOf(place).approvalId ?? '');
    this.#change(place, { ...changes, approvalId: undefined });
  }

  #change(place: Place, changes: Partial<RunStep>): void {
    this.#steps.set(place.stepId, { ...this.#stepOf(place), ...changes });
  }

  #stepOf({ stepId, runId }: Place): RunStep {
    const known = this.#steps.get(stepId);
    return known ?? { stepId, runId, kind: 'model', name: '', status: 'running', text: '', reasoning: '' };
  }
}

type Place = Pick<RunStep, 'stepId' | 'runId'>;

function isOpen({ status }: RunStep): boolean {
  return status === 'running' || status === 'waiting';
}
