import { LRUCache } from 'lru-cache';
import { AgentNotFoundError, UnknownModelError, UnknownToolError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import type { RunConditions } from '../../protocol/stored/step-records.js';
import { AttemptFailed } from './attempt.js';
import type { WorkerContext } from './worker-context.js';

/** Whether the error says that this worker lacks a tool, a model or a definition. */
export const isLacking = (error: unknown): boolean =>
  error instanceof UnknownToolError ||
  error instanceof UnknownModelError ||
  error instanceof AgentNotFoundError;

/** During a deploy another worker has what this one lacks. Once the time is up, it counts as removed. */
export function mayHandOn(
  { handOverMs }: Pick<WorkerContext, 'handOverMs'>,
  { handedOnSinceMs = Date.now() }: RunConditions,
): boolean {
  return Date.now() - handedOnSinceMs < handOverMs;
}

/** What to throw for something that the run recorded and this worker lacks. Without its agent, a step waits for any time. */
export function handOnOr(
  error: unknown,
  worker: Pick<WorkerContext, 'handOverMs'>,
  request: RunConditions,
): unknown {
  const isHandedOn = isLacking(error) && !(error instanceof AgentNotFoundError) && mayHandOn(worker, request);
  return isHandedOn ? new AttemptFailed({ kind: 'blocked', isHandedOn, error: toErrorRecord(error) }) : error;
}

/**
 * Says when a run that this worker cannot serve is to leave it, which it does by failing a workflow task. Temporal hears
 * only of the first failure in a row, and lets any other time out. So every other time the run pauses, which completes a task.
 */
export class Departures {
  readonly #paused = new LRUCache<string, true>({ max: 10_000 });

  isDue(executionId: string): boolean {
    if (this.#paused.delete(executionId)) return true;
    this.#paused.set(executionId, true);
    return false;
  }
}
