import * as check from '../../protocol/checks.js';
import { toMilliseconds } from '../../protocol/duration.js';
import { messageOf } from '../../protocol/error-record.js';
import { RestartBudgetError } from '../../protocol/errors.js';
import type { Run } from '../engine/run.js';
import { sleepStep } from '../engine/wait-steps.js';
import { startChildStep } from './children.js';
import type { SupervisedChild, SuperviseOptions, SupervisorState } from './system-context.js';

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
}

/** Restarts children that fail, until they do so too often. */
export class Supervision {
  readonly result: Promise<Record<string, unknown>>;
  readonly #slots: Slot[];
  readonly #ends: { slot: Slot; error?: unknown; hasFailed: boolean }[] = [];
  #status: SupervisorState['status'] = 'running';
  #restartTimes: number[] = [];

  /** @param emit Tells the run's viewers of each new state. */
  constructor(
    private readonly run: Run,
    private readonly options: SuperviseOptions,
    private readonly emit: (name: string, state: SupervisorState) => void,
  ) {
    check.assertInput('ctx.supervise()', superviseCheck, options);
    this.#slots = options.children.map((spec) => ({
      spec,
      state: { name: spec.name, status: 'running', restarts: 0 },
    }));
    this.result = this.#supervise();
    this.result.catch(() => {});
  }

  get state(): SupervisorState {
    const { name = 'supervisor' } = this.options;
    return { name, status: this.#status, children: this.#slots.map(({ state }) => ({ ...state })) };
  }

  stop(): void {
    if (this.#status === 'running') this.#status = 'stopped';
  }

  async #supervise(): Promise<Record<string, unknown>> {
    try {
      this.#start(this.#slots);
      while (
        this.#status === 'running' &&
        (this.#ends.length > 0 || this.#slots.some(({ running }) => running))
      ) {
        await this.run.wait(() => this.#ends.length > 0 || this.#status !== 'running');
        if (this.#status === 'running') await this.#react();
      }
      if (this.#status === 'running') this.#status = 'completed';
      return Object.fromEntries(this.#slots.map(({ spec, output }) => [spec.name, output]));
    } catch (error) {
      this.#status = 'failed';
      throw error;
    } finally {
      await this.#stopAll();
      this.emit('supervisor', this.state);
    }
  }

  async #react(): Promise<void> {
    const { slot, error, hasFailed } = this.#ends.shift()!;
    const { strategy, maxRestarts = 3, within = '1m', restartDelay = 0 } = this.options;
    const { restart = 'on-failure' } = slot.spec;
    if (restart === 'never' || (restart === 'on-failure' && !hasFailed))
      return this.emit('supervisor', this.state);

    const withinMs = toMilliseconds(within, 'within');
    this.#restartTimes = [...this.#restartTimes.filter((time) => Date.now() - time < withinMs), Date.now()];
    if (this.#restartTimes.length > maxRestarts) {
      throw Object.assign(new RestartBudgetError(slot.spec.name, maxRestarts, withinMs), { cause: error });
    }
    let slots = [slot];
    if (strategy === 'one-for-all') {
      await this.#stopAll();
      this.#ends.length = 0;
      slots = this.#slots.filter(({ spec }) => spec.restart !== 'never');
    }
    const delayMs = toMilliseconds(restartDelay, 'restartDelay');
    if (delayMs > 0) await sleepStep(this.run, delayMs, `before restarting ${slot.spec.name}`);
    if (this.#status !== 'running') return;
    for (const { state } of slots) state.restarts++;
    this.#start(slots);
  }

  #start(slots: Slot[]): void {
    for (const slot of slots) {
      const { started, result } = startChildStep(this.run, slot.spec.fn, slot.spec.input);
      let isStopped = false;
      const end = (hasFailed: boolean, value: unknown): void => {
        slot.running = undefined;
        slot.output = hasFailed ? undefined : value;
        slot.state.status = !hasFailed ? 'completed' : isStopped ? 'stopped' : 'failed';
        if (slot.state.status === 'failed') slot.state.lastError = messageOf(value);
        if (!isStopped) this.#ends.push({ slot, hasFailed, error: hasFailed ? value : undefined });
      };
      void started.then(
        ({ id }) => (slot.state.id = id),
        () => {},
      );
      slot.state.status = 'running';
      slot.running = {
        stop() {
          isStopped = true;
          void started.then(
            (child) => child.stop(),
            () => {},
          );
        },
        ended: result.then(
          (output) => end(false, output),
          (error) => end(true, error),
        ),
      };
    }
    this.emit('supervisor', this.state);
  }

  async #stopAll(): Promise<void> {
    const running = this.#slots.flatMap((slot) => slot.running ?? []);
    for (const { stop } of running) stop();
    await Promise.all(running.map(({ ended }) => ended));
  }
}
