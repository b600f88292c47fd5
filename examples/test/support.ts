import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { startProvider } from '../../packages/sdk/test/support/provider.js';

const root = new URL('../..', import.meta.url);
const { scripts } = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));

/** The warnings of a worker that is slow to take a run, or to finish a workflow task. */
const OF_A_BUSY_MACHINE = /^.*(No worker has picked up|TMPRL1104).*\n/gm;

/** Starts what an npm script runs, less its build: other tests are using what was built. */
export function startScript(name, env = {}, args = []) {
  const [, nodeArgs] = /&& node (.+)$/.exec(scripts[name]);
  const child = spawn(process.execPath, [...nodeArgs.split(' '), ...args], {
    cwd: root,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
  const output = { stdout: '', stderr: '' };
  for (const pipe of ['stdout', 'stderr']) {
    child[pipe].setEncoding('utf8').on('data', (text) => (output[pipe] += text));
  }
  const ended = once(child, 'close').then(([code, signal]) => ({
    code: code ?? signal,
    stdout: output.stdout,
    stderr: output.stderr.replace(OF_A_BUSY_MACHINE, ''),
  }));
  onTestFinished(() => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGKILL');
  });

  return {
    ended,
    async printed(pattern) {
      await expect.poll(() => output.stdout + output.stderr, { timeout: 100_000 }).toMatch(pattern);
      return pattern.exec(output.stdout + output.stderr);
    },
    /** A terminal sends it to the whole process group. */
    pressCtrlC: () => process.kill(-child.pid, 'SIGINT'),
    /** The script's process and all below it, as they are now. */
    processes() {
      const all = listProcesses();
      const tree = all.filter(({ pid }) => pid === child.pid);
      for (const parent of tree) tree.push(...all.filter(({ parentPid }) => parentPid === parent.pid));
      return tree;
    },
  };
}

export function stillRunning(processes) {
  return listProcesses().filter(({ pid }) => processes.some((known) => known.pid === pid));
}

function listProcesses() {
  const table = execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat=,comm='], { encoding: 'utf8' });
  return [...table.matchAll(/^ *(\d+) +(\d+) +[^Z ]\S* +(.*)$/gm)].map(([, pid, parentPid, command]) => ({
    pid: Number(pid),
    parentPid: Number(parentPid),
    command,
  }));
}

/** A stand-in for OpenAI on loopback, and the environment that points an example at it. */
export async function standIn(script, model = 'gpt-4o-mini') {
  const provider = await startProvider();
  onTestFinished(() => provider.close());
  return {
    requests: provider.script(model, script),
    env: { OPENAI_API_KEY: 'sk-examples', OPENAI_BASE_URL: provider.baseURL },
  };
}

/** Looks order A-1001 up, refunds it, and then repeats what the refund gave. */
export function refunds({ step, last }, reply) {
  if (step === 2) return `Done: ${last}`;
  return reply.call(['lookupOrder', 'refundOrder'][step], { orderId: 'A-1001' }).finish();
}
