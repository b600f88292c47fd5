import type { RunEvent } from '../../protocol/api/events.js';
import type { PreviewedAnswer } from '../../protocol/api/previews.js';

/** Follows what a tree of agents is doing, to tell when it can do nothing more until someone answers. */
export class OpenWork {
  /** By open run: how many calls of its last answer have not started. */
  readonly #runs = new Map<string, number>();
  readonly #steps = new Map<string, { runId: string; isChild: boolean; awaitsApproval?: boolean }>();

  add(event: RunEvent): void {
    const { runId } = event;
    this.#runs.set(runId, unstartedAfter(event, this.#runs.get(runId) ?? 0));
    if (event.type === 'run-finish') this.#runs.delete(runId);
    else if (event.type === 'step-start') {
      this.#steps.set(event.stepId, { runId, isChild: event.kind === 'run' });
    } else if (event.type === 'step-finish') {
      this.#steps.delete(event.stepId);
    } else if (event.type === 'approval-request' || event.type === 'approval-response') {
      const step = this.#steps.get(event.stepId);
      if (step) step.awaitsApproval = event.type === 'approval-request';
    }
  }

  /** The open approvals, if nothing else is under way. */
  get blockingApprovals(): string[] | undefined {
    const leaves = [...this.#steps].filter(([, { isChild }]) => !isChild);
    if (leaves.length === 0 || !leaves.every(([, { awaitsApproval }]) => awaitsApproval)) return undefined;
    const busyRuns = new Set([...this.#steps.values()].map(({ runId }) => runId));
    const childCount = this.#steps.size - leaves.length;
    const isSettled =
      this.#runs.size === childCount + 1 &&
      [...this.#runs].every(([id, unstarted]) => unstarted <= 0 && busyRuns.has(id));
    return isSettled ? leaves.map(([stepId]) => stepId) : undefined;
  }
}

/** How many calls of a run's last answer have not started, after an event of that run. */
export function unstartedAfter(event: RunEvent, before: number): number {
  if (event.type === 'step-start') return event.calledBy ? before - 1 : 0;
  const isAnswer = event.type === 'step-finish' && event.kind === 'model' && event.output;
  return isAnswer ? callCount(event.output as PreviewedAnswer) : before;
}

function callCount({ content }: PreviewedAnswer): number {
  return content.filter(
    (part) => (part.type === 'tool-call' && !part.providerExecuted) || part.type === 'tool-approval-request',
  ).length;
}
