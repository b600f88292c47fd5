import type { WorkflowClientInterceptor } from '@temporalio/client';
import { LRUCache } from 'lru-cache';
import type { HistorySource } from '../history/history-source.js';
import { RunNotFoundError } from '../protocol/errors.js';

/**
 * Lets a process write only to the runs that it can read. A signal or a message under a key that no worker
 * has would stay in the run's way for good.
 */
export function keyGuard(sourceOf: () => HistorySource): WorkflowClientInterceptor {
  const readable = new LRUCache<string, true>({ max: 10_000 });

  async function assertReadable(workflowId: string): Promise<void> {
    if (readable.has(workflowId)) return;
    const source = sourceOf();
    try {
      const { workflowExecutionStartedEventAttributes: started } = await source.firstEvent({ workflowId });
      await source.decode(started?.input?.payloads?.[0], workflowId);
    } catch (error) {
      if (error instanceof RunNotFoundError) return;
      throw error;
    }
    readable.set(workflowId, true);
  }

  return {
    signal: (input, next) => assertReadable(input.workflowExecution.workflowId).then(() => next(input)),
    signalWithStart: (input, next) => assertReadable(input.options.workflowId).then(() => next(input)),
    startUpdate: (input, next) => assertReadable(input.workflowExecution.workflowId).then(() => next(input)),
    startUpdateWithStart: (input, next) =>
      assertReadable(input.workflowStartOptions.workflowId).then(() => next(input)),
  };
}
