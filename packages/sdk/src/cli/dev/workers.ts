import { type ChildProcess, fork } from 'node:child_process';
import { createInterface } from 'node:readline';
import { stripVTControlCharacters } from 'node:util';
import { builtFile } from '../../worker/bundling/paths.js';
import type { Cli } from '../program/cli.js';
import { styled } from '../terminal/output.js';

/** Longer than a worker takes to stop by itself. */
const KILL_AFTER_MS = 8_000;

/** How often a crashed worker is restarted. After that, only an edit starts a worker. */
const MAX_RESTARTS = 3;

/** Where a worker takes its work from. */
export interface Target {
  address: string;
  namespace: string;
  taskQueue: string;
}

/** The one message that a worker sends. `served` holds the names for the gateway. */
export type Report = { names: string[]; served: string[] } | { error: string };

/** Keeps one process serving the project's code. It is replaced only by one whose code has loaded. */
export class Workers {
  readonly #alive = new Map<ChildProcess, Promise<void>>();
  #serving?: ChildProcess;
  #loading?: ChildProcess;
  #restarts = 0;

  constructor(
    private readonly cli: Cli,
    private readonly launch: { cwd: string; env: NodeJS.ProcessEnv; target: Target },
    private readonly onServing: (names: string[]) => void,
  ) {}

  reload(changed?: string): void {
    if (changed) this.cli.out.line(styled('dim', `${changed} changed.`));
    this.#restarts = 0;
    this.#start();
  }

  async close(): Promise<void> {
    this.#loading?.kill('SIGKILL');
    if (this.#serving) this.#stop(this.#serving);
    this.#loading = this.#serving = undefined;
    await Promise.all(this.#alive.values());
  }

  #start(): void {
    // A worker that is still loading has taken no work, so it is safe to kill.
    this.#loading?.kill('SIGKILL');
    const { cwd, env, target } = this.launch;
    const child = fork(builtFile('cli/dev/worker-process.js'), [JSON.stringify(target)], {
      cwd,
      env,
      execArgv: [],
      // A terminal's Ctrl-C then reaches only this process, which stops the worker before the server.
      detached: process.platform !== 'win32',
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    this.#loading = child;
    for (const input of [child.stdout!, child.stderr!])
      createInterface({ input }).on('line', (line) =>
        this.cli.out.text(stripVTControlCharacters(line), '\n'),
      );
    child.on('message', (report: Report) => this.#onReport(child, report));
    const ended = new Promise<string>((resolve) => {
      child.on('error', ({ message }) => resolve(`cannot run (${message})`));
      child.once('exit', (code, signal) =>
        resolve(signal ? `was ended by ${signal}` : `exited with code ${code}`),
      );
    });
    this.#alive.set(
      child,
      ended.then((how) => this.#onExit(child, how)),
    );
  }

  #onReport(child: ChildProcess, report: Report): void {
    if (child !== this.#loading) return;
    if ('error' in report) {
      child.kill('SIGKILL');
      return this.#failToLoad(report.error);
    }
    if (!report.names) return;
    const before = this.#serving;
    [this.#serving, this.#loading] = [child, undefined];
    if (before) this.#stop(before);
    child.send('run');
    this.onServing(report.served);
    this.cli.out.line(
      styled('green', before ? 'Reloaded. ' : 'Ready. '),
      `Serving ${report.names.join(', ')}.`,
    );
  }

  #onExit(child: ChildProcess, how: string): void {
    this.#alive.delete(child);
    if (child === this.#loading) this.#failToLoad(`The worker ${how} while it was loading.`);
    if (child !== this.#serving) return;
    this.#serving = undefined;
    const restarts = ++this.#restarts <= MAX_RESTARTS;
    this.cli.warn(`The worker ${how}. ${restarts ? 'Starting another.' : 'Save a file to start another.'}`);
    if (restarts && !this.#loading) this.#start();
  }

  #failToLoad(problem: string): void {
    this.#loading = undefined;
    const meanwhile = this.#serving ? 'The code from before goes on serving.' : 'No worker is running.';
    this.cli.err.text(styled('red', 'error: '), `${problem}\n${meanwhile} Save a fix to reload.\n`);
  }

  /** A worker stops when its channel closes, which also happens if this process is killed. */
  #stop(child: ChildProcess): void {
    if (child.connected) child.disconnect();
    const timer = setTimeout(() => child.kill('SIGKILL'), KILL_AFTER_MS);
    child.once('exit', () => clearTimeout(timer));
  }
}
