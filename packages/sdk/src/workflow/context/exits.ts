import { getExternalWorkflowHandle } from '@temporalio/workflow';
import type { Exit } from '../../protocol/api/services.js';
import { LinkedRunError, RunCancelledError } from '../../protocol/errors/index.js';
import { fromErrorRecord, toErrorRecord, withoutStack } from '../../protocol/stored/error-record.js';
import { parseRunId } from '../../protocol/stored/ids.js';
import { CANCEL_TURN_SIGNAL } from '../../protocol/stored/signals.js';
import type { Run } from '../run/run.js';
import { builtinStep } from '../steps/builtin-step.js';
import { mayReach } from '../steps/rehearsal.js';

/** A watch may last for months, and through any number of deploys. */
const WATCH = { retry: { maxAttempts: 1_000 }, timeoutMs: 24 * 86_400_000 };

/** The ends of the runs that one run monitors or is linked to. */
export class Exits {
  isTrapping = false;
  readonly #queue: Exit[] = [];
  /** The results of this run's own children, whose ends it learns of without watching. */
  readonly #children = new Map<string, Promise<unknown>>();

  /** @param fail Ends the run with an error. */
  constructor(
    private readonly run: Run,
    private readonly fail: (error: unknown) => void,
  ) {}

  know(id: string, result: Promise<unknown>): void {
    this.#children.set(id, result);
  }

  monitor(id: string): void {
    void this.#exitOf(id).then((exit) => exit && this.#queue.push(exit));
  }

  link(id: string): void {
    let hasEnded = false;
    this.run.onFailure(async () => void (hasEnded || (await cancelOther(id))));
    void this.#exitOf(id).then((exit) => {
      if (!exit) return;
      hasEnded = true;
      if (this.isTrapping) this.#queue.push(exit);
      else if (exit.error)
        this.fail(
          Object.assign(new LinkedRunError(id, exit.error.message), { cause: fromErrorRecord(exit.error) }),
        );
    });
  }

  async next(timeoutMs?: number): Promise<Exit | undefined> {
    let exit: Exit | undefined;
    await this.run.wait(() => (exit ??= this.#queue.shift()) !== undefined, timeoutMs);
    return exit;
  }

  /** Returns nothing if this run's own end stopped the watch. */
  async #exitOf(id: string): Promise<Exit | undefined> {
    const child = this.#children.get(id);
    const exit = await (
      child ? child.then((output): Exit => ({ id, status: 'completed', output })) : awaitExit(this.run, id)
    ).catch((error): Exit => ({
      id,
      status: error instanceof RunCancelledError ? 'cancelled' : 'failed',
      error: withoutStack(toErrorRecord(error)),
    }));
    return this.run.isCancelled || this.run.lifecycle.isClosing ? undefined : exit;
  }
}

export function awaitExit(run: Run, runId: string): Promise<Exit> {
  return builtinStep(run, 'awaitExit', { kind: 'monitor', name: runId, input: { runId } }, { plan: WATCH });
}

/** Cancels another run. That fails only for a run that has ended, which is ignored. */
export function cancelOther(id: string): Promise<void> {
  if (!mayReach(id)) return Promise.resolve();
  const { workflowId, turn } = parseRunId(id);
  const handle = getExternalWorkflowHandle(workflowId);
  return (turn === undefined ? handle.cancel() : handle.signal(CANCEL_TURN_SIGNAL, { turn })).catch(() => {});
}
