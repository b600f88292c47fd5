import type { WorkflowClientInterceptor } from '@temporalio/client';
import { LRUCache } from 'lru-cache';
import type { HistorySource } from '../history/source/history-source.js';
import { EncryptionKeyError, RunNotFoundError } from '../protocol/errors/index.js';

/**
 * Lets a process write only to the runs that it can read. With no key it would write plain text into
 * them, and a signal or a message under a key that no worker has would stay in the run's way.
 */
export function keyGuard(sourceOf: () => HistorySource): WorkflowClientInterceptor {
  const readable = new LRUCache<string, true>({ max: 10_000 });

  async function check(workflowId: string): Promise<void> {
    if (readable.has(workflowId)) return;
    try {
      await assertReadable(sourceOf(), workflowId);
      readable.set(workflowId, true);
    } catch (error) {
      if (!(error instanceof RunNotFoundError)) throw error;
    }
  }

  return {
    signal: (input, next) => check(input.workflowExecution.workflowId).then(() => next(input)),
    signalWithStart: (input, next) => check(input.options.workflowId).then(() => next(input)),
    startUpdate: (input, next) => check(input.workflowExecution.workflowId).then(() => next(input)),
    startUpdateWithStart: (input, next) =>
      check(input.workflowStartOptions.workflowId).then(() => next(input)),
  };
}

/** Throws `EncryptionKeyError` unless this process has the keys of the run's client and of its latest worker. */
export async function assertReadable(source: HistorySource, workflowId: string): Promise<void> {
  for (const payload of await source.sample(workflowId)) {
    await source.decode(payload, workflowId).catch((error) => {
      if (error instanceof EncryptionKeyError) throw error;
    });
  }
}
