import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';

export type Report = { type: 'ready' } | { type: 'tool'; name: string };

/** Runs `worker.ts` as a process of its own, so that it can be killed. */
export class WorkerProcess {
  /** Each execution of a tool, as the process reported it. */
  readonly toolsRun: string[] = [];
  #child?: ChildProcess;

  constructor(private readonly options: { stallsInReply: boolean }) {}

  /** Gives the process id, once the worker takes work. */
  async start(): Promise<number> {
    const child = fork(
      new URL('./worker.ts', import.meta.url),
      this.options.stallsInReply ? ['--stall'] : [],
      {
        execArgv: ['--import', import.meta.resolve('tsx')],
        stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
      },
    );
    this.#child = child;
    child.on('message', (report: Report) => report.type === 'tool' && this.toolsRun.push(report.name));
    child.on('exit', (code, signal) => {
      if (child.killed) return;
      // The run would wait for another worker for ever.
      console.error(`The worker with pid ${child.pid} stopped by itself (${signal ?? `exit code ${code}`}).`);
      process.exit(1);
    });
    await once(child, 'message');
    return child.pid!;
  }

  /** Gives the signal that the system says the process died of. */
  async kill(): Promise<NodeJS.Signals | null> {
    if (this.#child?.kill('SIGKILL')) await once(this.#child, 'exit');
    return this.#child?.signalCode ?? null;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
  }
}
