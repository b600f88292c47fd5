import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const BIN = fileURLToPath(new URL('../../bin.js', import.meta.url));

/** A real `perdure-eval`, in a process group of its own as a terminal would have it. */
export function startCommand(args, { cwd, env }) {
  const child = spawn(process.execPath, [BIN, ...args], {
    cwd,
    env: { ...process.env, ...env },
    detached: true,
  });
  const printed = { stdout: '', stderr: '' };
  for (const name of Object.keys(printed))
    child[name].setEncoding('utf8').on('data', (text) => (printed[name] += text));
  onTestFinished(() => void child.kill('SIGKILL'));
  return {
    ended: once(child, 'close').then(([code, signal]) => ({ code: code ?? signal, ...printed })),
    signal: (name) => process.kill(-child.pid, name),
  };
}
