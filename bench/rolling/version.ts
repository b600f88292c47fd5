import { type ChildProcess, fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { within } from '../support/waiting.js';
import type { Calls } from './app/client.js';

const PATIENCE_MS = 180_000;

/** Makes a call in a client's process. */
export type RemoteClient = <Name extends keyof Calls>(
  name: Name,
  ...args: Parameters<Calls[Name]>
) => Promise<Awaited<ReturnType<Calls[Name]>>>;

export interface Surroundings {
  address: string;
  providerUrl: string;
  onToolCall(idempotencyKey: string): void;
  onProblem(problem: string): void;
}

/** The app in `app/`, on the packages of one checkout. Its processes end with it, or with this process. */
export class Version implements AsyncDisposable {
  readonly #folder = mkdtempSync(join(tmpdir(), 'perdure-rolling-'));
  readonly #running = new Set<ChildProcess>();
  #workers = 0;

  constructor(
    readonly name: string,
    checkout: string,
    private readonly surroundings: Surroundings,
  ) {
    cpSync(new URL('app', import.meta.url), this.#folder, { recursive: true });
    writeFileSync(join(this.#folder, 'package.json'), '{ "type": "module" }');
    symlinkSync(join(checkout, 'node_modules'), join(this.#folder, 'node_modules'), 'junction');
  }

  /** Temporal knows it as `<name>-<number>`. `stop` ends it as a platform would, with SIGTERM. */
  async startWorker(): Promise<{ stop(): Promise<void> }> {
    const { providerUrl, onToolCall, onProblem } = this.surroundings;
    const identity = `${this.name}-${++this.#workers}`;
    const child = await this.#fork('worker.ts', identity, providerUrl);
    child.on('message', ({ idempotencyKey }: { idempotencyKey: string }) => onToolCall(idempotencyKey));
    return {
      stop: async () => {
        await within(PATIENCE_MS, `Stopping ${identity}`, this.#end(child, 'SIGTERM'));
        if (child.exitCode !== 0) onProblem(`${identity} ended with ${child.exitCode ?? child.signalCode}.`);
      },
    };
  }

  async startClient(): Promise<RemoteClient> {
    const child = await this.#fork('client.ts');
    const replies = new EventEmitter().setMaxListeners(0);
    child.on('message', (reply: { serial: number }) => replies.emit(String(reply.serial), reply));
    let serial = 0;
    return async (name, ...args) => {
      const what = `${name}(${args.join(', ')}) of the ${this.name} client`;
      child.send({ serial: ++serial, name, args });
      const [{ value, error }] = await within(PATIENCE_MS, what, once(replies, String(serial)));
      if (error) throw new Error(`${what} threw ${error}`);
      return value;
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([...this.#running].map((child) => this.#end(child, 'SIGKILL')));
    rmSync(this.#folder, { recursive: true, force: true });
  }

  async #fork(file: string, ...args: string[]): Promise<ChildProcess> {
    const child = fork(join(this.#folder, file), args, {
      cwd: this.#folder,
      execArgv: ['--import', import.meta.resolve('tsx')],
      env: { PATH: process.env.PATH, TEMPORAL_ADDRESS: this.surroundings.address },
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#running.add(child);
    let output = '';
    child.stderr!.on('data', (text) => (output = (output + text).slice(-2_000)));
    const started = new Promise((resolve, reject) => {
      child.once('message', resolve).once('exit', () => {
        if (!this.#running.delete(child)) return;
        const problem = `The ${this.name} ${file} ended by itself: ${output}`;
        this.surroundings.onProblem(problem);
        reject(new Error(problem));
      });
    });
    await within(PATIENCE_MS, `Starting the ${this.name} ${file}`, started);
    return child;
  }

  async #end(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
    this.#running.delete(child);
    if (child.kill(signal)) await once(child, 'exit');
  }
}
