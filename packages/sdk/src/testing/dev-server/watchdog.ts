import { type ChildProcess, spawn } from 'node:child_process';

/** Reads a process group's id from stdin, and kills that group when stdin ends. */
const PROGRAM = `
let group = '';
process.title = 'perdure-dev-server-watchdog';
process.stdin.on('data', (chunk) => (group += chunk)).on('error', () => {}).on('close', () => {
  if (Number(group) > 1) process.kill(-Number(group), 'SIGKILL');
});`;

export interface Watchdog {
  /** Kills this process group as soon as the current process is gone. Call it once. */
  guard(groupId: number): void;
  /** Ends the watchdog and kills nothing, so that it cannot hit a later owner of the id. */
  dismiss(): Promise<void>;
}

/**
 * Starts a process that holds the far end of a pipe from this one. The system closes the pipe however
 * this process ends, SIGKILL included, so the host needs no signal or exit handlers. POSIX only.
 */
export async function startWatchdog(): Promise<Watchdog> {
  const child: ChildProcess = spawn(process.execPath, ['--eval', PROGRAM], {
    // Its own session keeps it out of reach of Ctrl-C, and of a kill aimed at the host's group.
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    // The host's preloads and inspector flags are not meant for it.
    env: { ...process.env, NODE_OPTIONS: '', ELECTRON_RUN_AS_NODE: '1' },
  });
  const exited = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  await new Promise((resolve, reject) => child.once('spawn', resolve).on('error', reject));
  child.stdin?.on('error', () => {});
  child.unref();

  return {
    guard: (groupId) => void child.stdin?.write(String(groupId)),
    dismiss() {
      child.ref();
      child.kill('SIGKILL');
      return exited;
    },
  };
}
