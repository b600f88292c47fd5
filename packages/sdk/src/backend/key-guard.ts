import type { WorkflowClientInterceptor } from '@temporalio/client';
import { LRUCache } from 'lru-cache';
import { unlessNotFound } from '../protocol/util/not-found.js';

/**
 * Lets a process write only to the runs that it can read. With no key it would write plain text into
 * them, and a signal or a message under a key that no worker has would stay in the run's way.
 */
export function keyGuard(assertReadable: (workflowId: string) => Promise<void>): WorkflowClientInterceptor {
  const readable = new LRUCache<string, true>({ max: 10_000 });

  async function check(workflowId: string): Promise<void> {
    if (!readable.has(workflowId))
      await unlessNotFound(assertReadable(workflowId).then(() => readable.set(workflowId, true)));
  }

  return {
    signal: (input, next) => check(input.workflowExecution.workflowId).then(() => next(input)),
    signalWithStart: (input, next) => check(input.options.workflowId).then(() => next(input)),
    startUpdate: (input, next) => check(input.workflowExecution.workflowId).then(() => next(input)),
    startUpdateWithStart: (input, next) =>
      check(input.workflowStartOptions.workflowId).then(() => next(input)),
  };
}
