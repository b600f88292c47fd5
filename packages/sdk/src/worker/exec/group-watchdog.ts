import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';

/** Reads lines of "+id" and "-id", and when stdin ends kills the process groups that are left. */
const PROGRAM = `
const groups = new Set();
process.title = 'perdure-watchdog';
require('node:readline').createInterface({ input: process.stdin })
  .on('line', (line) => groups[line[0] === '+' ? 'add' : 'delete'](Number(line.slice(1))))
  .on('close', () => {
    for (const group of groups) try { if (group > 1) process.kill(-group, 'SIGKILL'); } catch {}
  });`;

const groups = new Set<number>();
let pipe: Socket | undefined;

/**
 * Has a process group killed if this process ends first, even by SIGKILL: the system then closes the pipe
 * to a watchdog. One watchdog serves all groups, and stays for as long as this process does.
 *
 * @param start Starts the group. It is called once the watchdog is there.
 * @returns `release`, to call when the group is gone, since another may get its id.
 */
export function guarded<Leader extends { pid?: number }>(
  start: () => Leader,
): { leader: Leader; release(): void } {
  pipe ??= startWatchdog();
  const leader = start();
  const { pid } = leader;
  if (pid === undefined) return { leader, release() {} };
  groups.add(pid);
  pipe?.write(`+${pid}\n`);
  return {
    leader,
    release() {
      groups.delete(pid);
      pipe?.write(`-${pid}\n`);
    },
  };
}

function startWatchdog(): Socket | undefined {
  const child = spawn(process.execPath, ['--eval', PROGRAM], {
    // Its own session keeps it out of reach of Ctrl-C, and of a kill aimed at the worker's group.
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { ELECTRON_RUN_AS_NODE: '1', LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
  });
  // There is none when the system is out of file descriptors.
  const stdin = (child.stdin ?? undefined) as Socket | undefined;
  // The next command starts another, which takes over the groups.
  const forget = (): void => void (pipe === stdin && (pipe = undefined));
  child.on('error', forget).on('exit', forget).unref();
  stdin?.on('error', () => {}).unref();
  for (const group of groups) stdin?.write(`+${group}\n`);
  return stdin;
}
