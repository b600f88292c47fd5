import { ask } from '../../client/operations/ask.js';
import { retryRun } from '../../client/operations/retry-run.js';
import { nonRetryable } from '../../protocol/api/non-retryable.js';
import type { ToolCall } from '../../protocol/api/tools.js';
import {
  ConnectionError,
  DeliveryTimeoutError,
  RunNotFoundError,
  RunStatusError,
} from '../../protocol/errors/index.js';
import { withoutStack } from '../../protocol/stored/error-record.js';
import { parseRunId } from '../../protocol/stored/ids.js';
import type { Builtins } from '../../protocol/stored/step-records.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import { runCommand } from '../exec/run-command.js';
import type { WorkerContext } from './worker-context.js';

type Implementations = {
  [Name in keyof Builtins]: (
    worker: WorkerContext,
    input: Parameters<Builtins[Name]>[0],
    call: ToolCall,
  ) => Promise<ReturnType<Builtins[Name]>>;
};

export const BUILTINS: Implementations = {
  open: ({ sender }, { address }) => sender.open(address),

  async deliver(worker, { address, letter: given, timeoutMs }, { idempotencyKey, attempt, signal }) {
    const message = { ...given, id: given.id ?? idempotencyKey };
    // A first attempt that finds its own ask there is that of a retried run, which wants a failed ask tried again.
    const onRepeat = async ({ turn }: { turn: number }): Promise<void> => {
      if (attempt > 1 || given.id !== undefined) return;
      await retryRun(worker, { workflowId: address.workflowId, turn }, undefined, given.waiters).catch(
        (error) => {
          if (!(error instanceof RunStatusError)) throw error;
        },
      );
    };
    try {
      if (timeoutMs !== undefined)
        return await ask(worker, address, message, { timeoutMs, signal, onRepeat });
      return void (await worker.sender.deliver(address, message));
    } catch (error) {
      if (error instanceof RunNotFoundError && address.isOptional) return undefined;
      throw error instanceof ConnectionError || error instanceof DeliveryTimeoutError
        ? error
        : nonRetryable(error as Error);
    }
  },

  async isOpen({ backend }, { workflowId }) {
    const run = await unlessNotFound(backend.history.ownState({ workflowId }));
    return run !== undefined && !run.end;
  },

  async awaitExit({ backend }, { runId: id }, { signal }) {
    const { status, output, error } = await backend.history.end(parseRunId(id), signal).catch((thrown) => {
      throw thrown instanceof RunNotFoundError ? nonRetryable(thrown) : thrown;
    });
    return { id, status, output, error: error && withoutStack(error) };
  },

  exec: ({ runtime, backend }, ...rest) => runCommand({ policy: runtime.exec, backend }, ...rest),
};
