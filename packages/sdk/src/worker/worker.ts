import type { Worker as TemporalWorker } from '@temporalio/worker';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

interface Hooks {
  /** May be called more than once. */
  onShutdown(): void;
  release(wasSignalled: boolean): Promise<void>;
}

/** Runs workflows, model calls and tools from one task queue. Any number may share the queue. */
export class Worker {
  readonly #workers: TemporalWorker[];
  readonly #hooks: Hooks;
  #running?: Promise<void>;

  /** @internal Use `createWorker()`. */
  constructor(
    readonly taskQueue: string,
    workers: TemporalWorker[],
    hooks: Hooks,
  ) {
    this.#workers = workers;
    this.#hooks = hooks;
  }

  /** Takes work until SIGINT, SIGTERM or `shutdown()`. Resolves when the worker has stopped. */
  run(): Promise<void> {
    return (this.#running ??= this.#run());
  }

  /** Stops taking work, lets steps finish within the grace time, and hands the rest to other workers. */
  async shutdown(): Promise<void> {
    // Temporal lets go of a worker only at the end of its run.
    const running = this.run();
    this.#stop();
    await running;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdown();
  }

  async #run(): Promise<void> {
    let wasSignalled = false;
    const onSignal = (): void => {
      wasSignalled = true;
      this.#stop();
    };
    // Once, so that a second Ctrl-C ends the process at once.
    for (const signal of SIGNALS) process.once(signal, onSignal);
    const results = await Promise.allSettled(
      this.#workers.map((worker) => worker.run().finally(() => this.#stop())),
    );
    for (const signal of SIGNALS) process.off(signal, onSignal);
    await this.#hooks.release(wasSignalled);
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  #stop(): void {
    this.#hooks.onShutdown();
    for (const worker of this.#workers) if (worker.getState() === 'RUNNING') worker.shutdown();
  }
}
