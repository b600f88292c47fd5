import type { Budget } from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import { copy } from '../../protocol/stored/pack.js';
import * as check from '../../protocol/util/checks.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { Definition } from '../define/definition.js';
import type { SpawnOptions } from '../define/system-context.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';
import { runChild } from '../steps/child-step.js';
import { awaitExit, cancelOther } from './exits.js';

export interface StartedChild {
  id: string;
  result: Promise<unknown>;
  stop(): void;
}

const spawnCheck = check.shape({ onParentEnd: check.oneOf('cancel', 'wait', 'abandon') });

/** Starts a child. `started` resolves once it runs, and `result` when it has ended. */
export function startChildStep(
  run: Run,
  target: Definition | string,
  given: unknown,
  options: SpawnOptions = {},
): { started: Promise<StartedChild>; result: Promise<unknown>; isReused(): boolean } {
  const name = typeof target === 'string' ? target : target?.name;
  check.assertInput('the child to run', check.name, fieldsOf(target).kind === 'service' ? undefined : name);
  check.assertInput('ctx.spawn()', spawnCheck, options);
  const input = copy(given, `The input of "${name}"`);
  let onStart!: (id: string) => void;
  let open: Step | undefined;
  let abandonedId: string | undefined;
  const id = new Promise<string>((resolve) => (onStart = resolve));

  const result = run
    .step(
      {
        kind: 'run',
        name,
        input,
        whenLeft: options.onParentEnd,
        onReuse({ origin, abandoned }) {
          const earlierId = stepIdOf(run.execution.workflowId, origin);
          if (abandoned) abandonedId = earlierId;
          onStart(earlierId);
        },
      },
      (step) => {
        open = step;

        return runChild(run, step, {
          name,
          input,
          budget: budgetOf(target),
          isKnown: typeof target !== 'string',
          onStart,
        });
      },
    )
    // A failed try left it running, so it is no child of this one.
    .then(async (output) => (abandonedId === undefined ? output : outputOf(run, abandonedId)));
  const started = Promise.race([id, result.then(() => id)]).then((childId) => ({
    id: childId,
    result,
    stop: () => (abandonedId === undefined ? open?.stop() : void cancelOther(abandonedId)),
  }));
  started.catch(() => {});
  return { started, result, isReused: () => !open };
}

/** Calls `work` for each item, a bounded number at a time. On the first error, it throws and starts no further items. */
export async function mapBounded<Item, Result>(
  items: readonly Item[],
  work: (item: Item, index: number) => Result | Promise<Result>,
  concurrency: number,
): Promise<Result[]> {
  const results: Result[] = [];
  let next = 0;
  const drain = async (): Promise<void> => {
    try {
      for (let index = next++; index < items.length; index = next++)
        results[index] = await work(items[index]!, index);
    } catch (error) {
      next = items.length;
      throw error;
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, items.length) }, drain));
  return results;
}

async function outputOf(run: Run, id: string): Promise<unknown> {
  const { output, error } = await awaitExit(run, id);
  if (error) throw fromErrorRecord(error);
  return output;
}

function budgetOf(target: Definition | string): Budget | undefined {
  if (typeof target === 'string') return undefined;
  return target.kind === 'agent' ? target.config.budget : target.budget;
}
