import type { ExecOptions } from '../../protocol/api/exec.js';
import * as check from '../../protocol/util/checks.js';
import { type Duration, optionalMilliseconds } from '../../protocol/util/duration.js';
import { MAX_OPEN_STEPS } from '../../protocol/util/limits.js';
import type { WorkflowContext } from '../define/context.js';
import type { Definition } from '../define/definition.js';
import type { SpawnedChild, SpawnOptions, SystemContext } from '../define/system-context.js';
import type { Run } from '../run/run.js';
import { mapBounded, startChildStep } from './children.js';
import { exec } from './exec.js';
import { Exits } from './exits.js';
import type { Guard } from './guard.js';
import { Messaging } from './messaging.js';
import { Supervision } from './supervisor.js';

const mapCheck = check.shape({
  concurrency: check.must(
    `a whole number from 1 to ${MAX_OPEN_STEPS}`,
    (value) => !check.count(value)[0] && Number(value) <= MAX_OPEN_STEPS,
  ),
});

export function createSystemContext(
  run: Run,
  guard: Guard,
  base: Pick<WorkflowContext, 'run' | 'emit' | 'waitForSignal'>,
  fail: (error: unknown) => void,
): SystemContext {
  const messaging = new Messaging(run, guard);
  const exits = new Exits(run, fail);

  async function spawn(
    target: Definition | string,
    input?: unknown,
    options?: SpawnOptions,
  ): Promise<SpawnedChild> {
    const { id, result, stop } = await startChildStep(run, target, input, options).started;
    exits.know(id, result);
    return {
      id,
      result: guard(() => result),
      signal: guard((name: string, payload?: unknown) => messaging.signal(id, name, payload)),
      cancel: guard(async () => {
        stop();
        await result.catch(() => {});
      }),
    };
  }

  async function map(
    items: unknown[],
    work: unknown,
    options: { concurrency?: number } = {},
  ): Promise<unknown[]> {
    check.assertInput('the items of ctx.map()', check.listOf(check.anything), items);
    check.assertInput('ctx.map()', mapCheck, options);
    const each = typeof work === 'function' ? work : (item: unknown) => base.run(work as string, item);
    return mapBounded(items, each as (item: unknown, index: number) => unknown, options.concurrency ?? 20);
  }

  return {
    connect: guard(messaging.connect.bind(messaging)),
    lookupSingleton: guard(messaging.lookupSingleton.bind(messaging)),
    spawn: guard(spawn),
    map: guard(map),
    monitor: (target) => exits.monitor(idOf(target)),
    link: (target) => exits.link(idOf(target)),
    trapExit: (isTrapping = true) => void (exits.isTrapping = isTrapping),
    nextExit: guard(async (options: { timeout?: Duration } = {}) => {
      check.assertInput('ctx.nextExit()', check.shape({ timeout: check.duration }), options);
      return exits.next(optionalMilliseconds(options.timeout, 'ctx.nextExit()'));
    }),
    supervise(options) {
      const supervision = new Supervision(run, options, base.emit);
      let isAwaited = false;
      supervision.result.catch((error) => isAwaited || run.isCancelled || fail(error));
      return {
        result: guard(() => {
          isAwaited = true;
          return supervision.result;
        }),
        state: () => supervision.state,
        stop: guard(async () => {
          supervision.stop();
          await supervision.result.catch(() => {});
        }),
      };
    },
    publish: guard(messaging.publish.bind(messaging)),
    subscribe: guard(async (topic: string, handler?: unknown) => {
      check.assertInput(
        'a second argument of ctx.subscribe()',
        check.must('left out: read messages with next()', () => handler === undefined),
        handler,
      );
      await messaging.setSubscribed(topic, 'subscribe');
      return { next: (options?: { timeout?: Duration }) => base.waitForSignal(topic, options) };
    }),
    unsubscribe: guard((topic: string) => messaging.setSubscribed(topic, 'unsubscribe')),
    exec: guard((options: ExecOptions) => exec(run, options)),
  };
}

function idOf(target: string | { id: string }): string {
  const id = typeof target === 'string' ? target : target?.id;
  check.assertInput(
    'the run to watch',
    check.must('an id, a spawned child or a service', (value) => Boolean(value) && typeof value === 'string'),
    id,
  );
  return id;
}
