import { RestartBudgetError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import * as check from '../../protocol/util/checks.js';
import { toMilliseconds } from '../../protocol/util/duration.js';
import type { SupervisedChild, SuperviseOptions, SupervisorState } from '../define/system-context.js';
import type { Run } from '../run/run.js';
import { startChildStep } from './children.js';

const childCheck = check.shape(
  {
    name: check.name,
    fn: check.anything,
    input: check.anything,
    restart: check.oneOf('on-failure', 'always', 'never'),
  },
  ['name', 'fn'],
);

const superviseCheck = check.shape(
  {
    name: check.name,
    children: (value) => [
      ...check.listOf(childCheck)(value),
      ...check.must(
        'named differently',
        () => !Array.isArray(value) || new Set(value.map((child) => child?.name)).size === value.length,
      )(value),
    ],
    strategy: check.oneOf('one-for-one', 'one-for-all'),
    maxRestarts: check.index,
    within: check.duration,
    restartDelay: check.duration,
  },
  ['children'],
);

interface Slot {
  spec: SupervisedChild;
  state: SupervisorState['children'][number];
  output?: unknown;
  /** While it runs. `ended` never rejects. */
  running?: { stop(): void; ended: Promise<void> };
  /** While it waits to be started. */
  dueAtMs?: number;
}

interface End {
  slot: Slot;
  failure?: { error: unknown };
  /** It happened in an earlier try of the run, and was counted then. */
  isReused: boolean;
}

/** Restarts children that fail, until they do so too often. */
export class Supervision {
  readonly result: Promise<Record<string, unknown>>;
  readonly #slots: Slot[];
  readonly #ends: End[] = [];
  readonly #changed = new Set<Slot>();
  readonly #generation: number;
  #status: SupervisorState['status'] = 'running';
  #restartTimes: number[] = [];

  /** @param emit Tells the run's viewers of each change. */
  constructor(
    private readonly run: Run,
    private readonly options: SuperviseOptions,
    private readonly emit: (name: string, state: SupervisorState) => void,
  ) {
    check.assertInput('ctx.supervise()', superviseCheck, options);
    this.#generation = run.journal.generation;
    this.#slots = options.children.map((spec) => ({
      spec,
      state: { name: spec.name, status: 'running', restarts: 0 },
      dueAtMs: 0,
    }));
    this.result = this.#supervise();
  }

  get state(): SupervisorState {
    return this.#stateOf(this.#slots);
  }

  stop(): void {
    if (this.#status === 'running') this.#status = 'stopped';
  }

  /** Whether the code that started it has ended, which stops the children. */
  get #isLeft(): boolean {
    return this.run.lifecycle.isClosing || this.run.journal.generation !== this.#generation;
  }

  async #supervise(): Promise<Record<string, unknown>> {
    const isOver = (): boolean => this.#status !== 'running' || this.#isLeft;
    try {
      while (!isOver()) {
        const end = this.#ends.shift();
        if (end) await this.#react(end);
        else {
          await this.#startDue();
          const dueAtMs = Math.min(...this.#slots.map((slot) => slot.dueAtMs ?? Infinity));
          const isBusy = this.#ends.length > 0 || this.#slots.some(({ running }) => running);
          if (dueAtMs === Infinity && !isBusy) break;
          this.#report();
          const timeoutMs = dueAtMs === Infinity ? undefined : Math.max(1, dueAtMs - Date.now());
          await this.run.wait(() => this.#ends.length > 0 || isOver(), timeoutMs);
        }
      }
      if (this.#status === 'running') this.#status = 'completed';
      return Object.fromEntries(this.#slots.map(({ spec, output }) => [spec.name, output]));
    } catch (error) {
      this.#status = 'failed';
      throw error;
    } finally {
      await this.#stopAll();
      this.#report();
    }
  }

  async #react({ slot, failure, isReused }: End): Promise<void> {
    const { strategy, maxRestarts = 3, within = '1m', restartDelay = 0 } = this.options;
    const { restart = 'on-failure' } = slot.spec;
    if (restart === 'never' || (restart === 'on-failure' && !failure)) return;

    const withinMs = toMilliseconds(within, 'within');
    this.#restartTimes = this.#restartTimes.filter((time) => Date.now() - time < withinMs);
    if (!isReused && this.#restartTimes.push(Date.now()) > maxRestarts) {
      throw Object.assign(new RestartBudgetError(slot.spec.name, maxRestarts, withinMs), {
        cause: failure?.error,
      });
    }
    let slots = [slot];
    if (strategy === 'one-for-all') {
      await this.#stopAll();
      this.#ends.length = 0;
      slots = this.#slots.filter(({ spec }) => spec.restart !== 'never');
    }
    for (const each of slots)
      each.dueAtMs = Date.now() + (isReused ? 0 : toMilliseconds(restartDelay, 'restartDelay'));
  }

  /** Resolves once they run, and so have their ids. */
  async #startDue(): Promise<void> {
    const due = this.#slots.filter(({ dueAtMs = Infinity }) => dueAtMs <= Date.now());
    await Promise.all(due.map((slot) => this.#start(slot)));
  }

  async #start(slot: Slot): Promise<void> {
    const { spec, state } = slot;
    const { started, result, isReused } = startChildStep(this.run, spec.fn, spec.input);
    let isStopped = false;
    const end = (output: unknown, failure?: End['failure']): void => {
      Object.assign(slot, { running: undefined, output });
      state.status = !failure ? 'completed' : isStopped ? 'stopped' : 'failed';
      if (state.status === 'failed') state.lastError = messageOf(failure!.error);
      this.#changed.add(slot);
      if (!isStopped) this.#ends.push({ slot, failure, isReused: isReused() });
    };
    if (slot.dueAtMs !== 0) state.restarts++;
    state.status = 'running';
    slot.dueAtMs = undefined;
    slot.running = {
      stop() {
        isStopped = true;
        void started.then(
          (child) => child.stop(),
          () => {},
        );
      },
      ended: result.then(end, (error) => end(undefined, { error })),
    };
    this.#changed.add(slot);
    state.id = (await started.catch(() => undefined))?.id;
  }

  async #stopAll(): Promise<void> {
    const running = this.#slots.flatMap((slot) => slot.running ?? []);
    for (const { stop } of running) stop();
    await Promise.all(running.map(({ ended }) => ended));
  }

  /** With all the children in each event, history would grow with the square of their number. */
  #report(): void {
    const isNews = this.#changed.size > 0 || this.#status !== 'running';
    if (isNews && !this.#isLeft) this.emit('supervisor', this.#stateOf([...this.#changed]));
    this.#changed.clear();
  }

  #stateOf(slots: Slot[]): SupervisorState {
    const { name = 'supervisor' } = this.options;
    return { name, status: this.#status, children: slots.map(({ state }) => ({ ...state })) };
  }
}
