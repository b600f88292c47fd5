// A reset copies the start of an execution's history into a new execution, and terminates the one that was open.
// A failover can do the same within one execution: its later events are replaced by those of another branch.

import { refusalOf } from '../../connection/grpc.js';
import { HistoryExpiredError } from '../../protocol/errors/index.js';
import type { ExecutionAddress, HistoryEvent, HistorySource } from './history-source.js';

/** Where a run goes on, after part of its history was abandoned. */
export interface Fork {
  executionId: string;
  /** The events of that execution up to this one are a copy of what came before. */
  copiedEventId: number;
  /** The abandoned history stands up to this event. */
  keptEventId: number;
}

export const isEndedByReset = (event: HistoryEvent): boolean =>
  event.workflowExecutionTerminatedEventAttributes?.identity === 'history-resetter';

/** A server reports a failover to a reader whose place is on the branch that was abandoned. */
export const isBranchChange = (error: unknown): boolean => /branch/i.test(refusalOf(error));

/** The execution that stands in an execution's place, which is itself unless it was reset. */
export async function afterResets(source: HistorySource, start: ExecutionAddress): Promise<ExecutionAddress> {
  for (let execution = start; ;) {
    const described = await source.describe(execution).catch((error) => {
      if (!(error instanceof HistoryExpiredError)) throw error;
    });
    const executionId = described?.workflowExtendedInfo?.resetRunId;
    if (!executionId) return execution;
    execution = { ...start, executionId };
  }
}

/** Where the run goes on that a reset has terminated. Returns nothing if an unrelated run has its id by now. */
export async function forkOfReset(source: HistorySource, ended: ExecutionAddress): Promise<Fork | undefined> {
  const { workflowId } = ended;
  let { executionId } = await source.latest(workflowId);
  // The new execution may have continued as new since. Only a copy names another as its original.
  for (;;) {
    const started = (await source.firstEvent({ workflowId, executionId }))
      .workflowExecutionStartedEventAttributes!;
    if (started.originalExecutionRunId !== executionId) break;
    if (!started.continuedExecutionRunId) return undefined;
    executionId = started.continuedExecutionRunId;
  }
  for await (const { eventId, workflowTaskFailedEventAttributes: reset } of source.backwards({
    workflowId,
    executionId,
  })) {
    if (reset?.newRunId !== executionId || executionId === ended.executionId) continue;
    const copiedEventId = Number(eventId) - 1;
    return {
      executionId,
      copiedEventId,
      keptEventId: reset.baseRunId === ended.executionId ? copiedEventId : 0,
    };
  }
  return undefined;
}

/** The versions of the events that a reader has seen. Each cluster writes its own, so they tell branches apart. */
export class Branch {
  readonly #versions: { fromEventId: number; version: string }[] = [];
  #lastEventId = 0;

  get lastEventId(): number {
    return this.#lastEventId;
  }

  add({ eventId, version }: HistoryEvent): void {
    const fromEventId = this.#lastEventId + 1;
    this.#lastEventId = Number(eventId);
    if (this.#versions.at(-1)?.version !== String(version ?? 0))
      this.#versions.push({ fromEventId, version: String(version ?? 0) });
  }

  has({ eventId, version }: HistoryEvent): boolean {
    const known = this.#versions.findLast(({ fromEventId }) => fromEventId <= Number(eventId));
    return Number(eventId) <= this.#lastEventId && known?.version === String(version ?? 0);
  }

  /** Where the execution's present branch leaves this one. */
  async forkIn(source: HistorySource, execution: ExecutionAddress): Promise<Fork> {
    let shared = 0;
    for await (const event of source.backwards(execution)) {
      shared = Number(event.eventId);
      if (this.has(event) && !mayBeTransient(event)) break;
    }
    return { executionId: execution.executionId, copiedEventId: shared, keptEventId: shared };
  }
}

/** The server may show a workflow task that it has not stored, and later give the same ids to other events. */
export const mayBeTransient = (event: HistoryEvent): boolean =>
  Boolean(event.workflowTaskScheduledEventAttributes ?? event.workflowTaskStartedEventAttributes);
