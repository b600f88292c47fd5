import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { main } from '../../dist/cli/main.js';

export const BIN = fileURLToPath(new URL('../../dist/cli/bin.js', import.meta.url));

/** Runs a command line in this process. It sees no variables but those of `env`. */
export async function callCli(args, { cwd, env = {}, stdin = '', isTTY = false }) {
  const printed = { stdout: '', stderr: '' };
  const [stdout, stderr] = Object.keys(printed).map((name) => {
    const write = (chunk, _encoding, done) => {
      printed[name] += chunk;
      done();
    };
    return Object.assign(new Writable({ write }), { isTTY });
  });
  const io = { cwd, env: { ...env }, stdin: Readable.from([Buffer.from(stdin)]), stdout, stderr };
  const code = await main(args, io);
  return { code, ...printed };
}

/** A real `perdure dev` on free ports, once it is ready. It ends with the test. */
export async function startDev(bin, cwd, ready = /Ready\. .*\n/) {
  const ports = ['--port', '0', '--ui-port', '0', '--gateway-port', '0'];
  const child = spawn(process.execPath, [bin, 'dev', ...ports], { cwd });
  const exited = once(child, 'exit').then(([code]) => code);
  onTestFinished(() => child.kill('SIGTERM') && exited);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));

  /** Waits for a pattern in what has been printed since the last call, and gives all of that. */
  async function until(pattern) {
    await expect.poll(() => output, { timeout: 120_000 }).toMatch(pattern);
    const seen = output;
    output = '';
    return seen;
  }

  return { child, exited, until, greeting: await until(ready) };
}
