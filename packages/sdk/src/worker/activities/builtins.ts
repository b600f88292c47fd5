import { ask } from '../../client/operations/ask.js';
import { retryRun } from '../../client/operations/retry-run.js';
import { awaitEnd } from '../../history/follow/await-end.js';
import { foldHost } from '../../history/views/host.js';
import { nonRetryable } from '../../protocol/api/non-retryable.js';
import type { Builtins } from '../../protocol/api/services.js';
import type { ToolCall } from '../../protocol/api/tools.js';
import {
  ConnectionError,
  DeliveryTimeoutError,
  RunNotFoundError,
  RunStatusError,
} from '../../protocol/errors/index.js';
import { withoutStack } from '../../protocol/stored/error-record.js';
import { parseRunId } from '../../protocol/stored/ids.js';
import { runCommand } from '../exec/run-command.js';
import type { Services } from './worker-context.js';

type Implementations = {
  [Name in keyof Builtins]: (
    services: Services,
    input: Parameters<Builtins[Name]>[0],
    call: ToolCall,
  ) => Promise<ReturnType<Builtins[Name]>>;
};

export const BUILTINS: Implementations = {
  open: ({ courier }, { address }) => courier.open(address),

  async deliver(services, { address, letter: given, timeoutMs }, { idempotencyKey, attempt, signal }) {
    const letter = { ...given, id: given.id ?? idempotencyKey };
    // A first attempt that finds its own ask there is that of a retried run, which wants a failed ask tried again.
    const onRepeat = async ({ turn }: { turn: number }): Promise<void> => {
      if (attempt > 1 || given.id !== undefined) return;
      await retryRun(services, { workflowId: address.workflowId, turn }, undefined, given.waiters).catch(
        (error) => {
          if (!(error instanceof RunStatusError)) throw error;
        },
      );
    };
    try {
      if (timeoutMs !== undefined)
        return await ask(services, address, letter, { timeoutMs, signal, onRepeat });
      return void (await services.courier.deliver(address, letter));
    } catch (error) {
      if (error instanceof RunNotFoundError && address.isOptional) return undefined;
      throw error instanceof ConnectionError || error instanceof DeliveryTimeoutError
        ? error
        : nonRetryable(error as Error);
    }
  },

  isOpen: ({ link }, { workflowId }) =>
    link.tails
      .current(workflowId, (tail) => !foldHost(tail).end)
      .catch((error) => (error instanceof RunNotFoundError ? false : Promise.reject(error))),

  async awaitExit({ link }, { runId: id }, { signal }) {
    const { status, output, error } = await awaitEnd(link.tails, parseRunId(id), signal).catch((thrown) => {
      throw thrown instanceof RunNotFoundError ? nonRetryable(thrown) : thrown;
    });
    return { id, status, output, error: error && withoutStack(error) };
  },

  exec: runCommand,
};
