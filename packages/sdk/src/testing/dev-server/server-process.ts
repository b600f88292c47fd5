import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { guarded } from '../../worker/exec/group-watchdog.js';
import type { Command } from './command.js';

const KEPT_OUTPUT_CHARS = 64_000;
const DRAIN_TIMEOUT_MS = 1000;

export interface ServerProcess {
  pid: number;
  /** Resolves with words such as "exited with code 1" once the process is gone and its output is read. */
  ended: Promise<string>;
  /** The latest of stdout and stderr together. */
  output(): string;
  /** Asks the process to stop, kills it after `graceMs` (at once for 0), and waits until it is gone. */
  stop(graceMs: number): Promise<void>;
}

/** Runs a command that neither keeps this process alive nor outlives it. Rejects if it cannot be run. */
export async function spawnServer({ file, args, env }: Command): Promise<ServerProcess> {
  // On Windows, Node puts a child that is not detached in a job that ends with the parent.
  const posix = process.platform !== 'win32';
  // Its own process group takes in whatever a wrapper script starts, and spares the server a
  // terminal's Ctrl-C, so a program that handles SIGINT still has a server while it shuts down.
  const start = (): ChildProcess =>
    spawn(file, args, {
      env,
      detached: posix,
      stdio: ['ignore', 'pipe', 'pipe'],
      windowsHide: true,
    });
  const { leader: child, release } = posix ? guarded(start) : { leader: start(), release() {} };
  const { pid } = child;
  if (pid === undefined) throw (await once(child, 'error'))[0];

  let output = '';
  const pipes = [child.stdout, child.stderr] as Socket[];
  for (const pipe of pipes) {
    pipe.setEncoding('utf8').on('data', (text) => (output = (output + text).slice(-KEPT_OUTPUT_CHARS)));
    pipe.unref();
  }
  child.unref();

  let running = true;
  const signal = (name: NodeJS.Signals): void => {
    try {
      if (running) process.kill(posix ? -pid : pid, name);
    } catch {
      // Nothing of the group is left.
    }
  };

  child.once('exit', () => {
    if (posix) signal('SIGKILL');
    running = false;
    release();
    // A descendant that left the group could hold the pipes open for ever.
    const timer = setTimeout(() => pipes.forEach((pipe) => pipe.destroy()), DRAIN_TIMEOUT_MS);
    child.once('close', () => clearTimeout(timer));
  });
  const ended = new Promise<string>((resolve) => {
    child.once('close', (code, by) => resolve(by ? `was ended by ${by}` : `exited with code ${code}`));
  });

  return {
    pid,
    ended,
    output: () => output,
    async stop(graceMs) {
      child.ref();
      signal(graceMs > 0 ? 'SIGTERM' : 'SIGKILL');
      const timer = setTimeout(() => signal('SIGKILL'), graceMs);
      await ended;
      clearTimeout(timer);
    },
  };
}
