import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { raceAbort } from '../../connection/abort.js';
import { ExecStartError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import type { Command } from './exec-policy.js';
import { guarded } from './group-watchdog.js';

// Together they stay within the second that an aborted attempt has to wind down, so none overlaps the next.
const TERM_GRACE_MS = 500;
const KILL_WAIT_MS = 200;
const DRAIN_MS = 200;

const POLL_MS = 10;

export interface Ending {
  exitCode: number | null;
  signal: string | null;
}

/**
 * Runs a command as the leader of a process group, until it exits or the signal aborts.
 * Either way, all that is left of the group is killed before this settles.
 */
export async function runGroup(
  { cmd, args, cwd, env }: Command,
  output: Record<'stdout' | 'stderr', (chunk: Buffer) => void>,
  signal: AbortSignal,
): Promise<Ending> {
  signal.throwIfAborted();
  const start = async () => {
    const started = guarded(() =>
      spawn(cmd, args, { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] }),
    );
    await once(started.leader, 'spawn');
    return started;
  };
  const { leader, release } = await start().catch((error: NodeJS.ErrnoException) => {
    const why =
      error.code === 'ENOENT' ? 'the worker has no such program. Install it, or fix its PATH.' : undefined;
    throw new ExecStartError(cmd, why ?? messageOf(error));
  });
  leader.stdout.on('data', output.stdout);
  leader.stderr.on('data', output.stderr);
  const closed = new Promise((resolve) => leader.once('close', resolve));
  try {
    const [exitCode, killedBy] = await raceAbort(once(leader, 'exit'), signal);
    return { exitCode, signal: killedBy };
  } finally {
    if (!(await endGroup(leader.pid!, 'SIGTERM', TERM_GRACE_MS)))
      await endGroup(leader.pid!, 'SIGKILL', KILL_WAIT_MS);
    release();
    // A process that has left the group may hold the pipes for ever. One more pass of the event loop drains them.
    await Promise.race([closed, setTimeout(DRAIN_MS, undefined, { ref: false }).then(() => setImmediate())]);
    leader.stdout.destroy();
    leader.stderr.destroy();
  }
}

/** Returns whether the group was gone in time. */
async function endGroup(id: number, signal: NodeJS.Signals, waitMs: number): Promise<boolean> {
  const deadline = performance.now() + waitMs;
  for (let isThere = signalGroup(id, signal); isThere; isThere = signalGroup(id, 0)) {
    if (performance.now() >= deadline) return false;
    await setTimeout(POLL_MS);
  }
  return true;
}

function signalGroup(id: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-id, signal);
  } catch {
    return false;
  }
}
