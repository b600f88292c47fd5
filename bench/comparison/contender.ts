import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type Name, ROSTER } from './roster.js';
import type { Job, Ledger, StandIn } from './stand-in.js';

const PROGRAMS = {
  perdure: '../contenders/perdure.js',
  plain: '../contenders/plain.js',
  floor: '../contenders/floor.js',
  temporal: '../peers/temporal.js',
  dbos: '../peers/dbos.js',
};
const ANSWER_TIMEOUT_MS = 300_000;
const EXIT_TIMEOUT_MS = 20_000;
const KEPT_OUTPUT = 4_000;

interface Outcome {
  replies: Record<string, string>;
  elapsedMs: number;
  cpuMs: number;
  toolCalls: number;
}

export const newJob = (job: Partial<Job>): Job => ({ id: randomUUID(), rounds: 0, bytes: 100, ...job });

/** Starts a contender's process, and resolves once it takes work. Every order's calls are checked. */
export async function spawnContender(name: Name, standIn: StandIn, settings: object) {
  const { family, options } = ROSTER[name];
  const flags = process.env[family === 'perdure' ? 'BENCH_PERDURE_FLAGS' : 'BENCH_PEER_FLAGS'];
  const given = { ...settings, ...options, baseURL: standIn.baseURL, taskQueue: `${name}-${randomUUID()}` };
  const child = fork(new URL(PROGRAMS[family], import.meta.url), [JSON.stringify(given)], {
    execArgv: flags?.match(/\S+/g) ?? [],
    env: { PATH: process.env.PATH },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  let output = '';
  for (const stream of [child.stdout!, child.stderr!]) {
    stream.on('data', (text) => {
      output = (output + text).slice(-KEPT_OUTPUT);
      if (process.env.BENCH_VERBOSE) process.stderr.write(text);
    });
  }
  const exited = once(child, 'exit');

  async function answer<Value>(): Promise<Value> {
    const [{ value, error }] = await Promise.race([
      once(child, 'message', { signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) }).catch(() => {
        child.kill('SIGKILL');
        return [{ error: `no answer in ${ANSWER_TIMEOUT_MS / 1_000} s` }];
      }),
      exited.then(() => [{ error: 'its process ended' }]),
    ]);
    if (error) throw new Error(`${name} failed: ${error}\n${output}`, { cause: error });
    return value;
  }

  function check(what: string, found: unknown, expected: unknown): void {
    if (found !== expected) throw new Error(`${name} is off: ${what} ${found}, not ${expected}.\n${output}`);
  }

  function checkLedger({ fault = 'in order', requests }: Ledger, { rounds }: Job): void {
    check('its requests were', fault, 'in order');
    check('its model calls were', requests, rounds + 1);
  }

  await answer();
  return {
    async run(jobs: Job[], { atOnce = 1, ledgers = jobs.map((job) => standIn.expect(job)) } = {}) {
      child.send({ order: 'run', jobs, atOnce });
      const { replies, toolCalls, elapsedMs, cpuMs } = await answer<Outcome>();
      for (const [index, job] of jobs.entries()) {
        checkLedger(ledgers[index]!, job);
        check('its reply was', replies[job.id], `done ${job.id}`);
      }
      const rounds = jobs.reduce((sum, job) => sum + job.rounds, 0);
      check('its tool calls were', toolCalls, rounds);
      return { elapsedMs, cpuMs, ledgers };
    },

    /** Gives the delay of every token at every viewer, in ms. */
    async watch(job: Job, viewers: number): Promise<number[]> {
      const ledger = standIn.expect(job);
      child.send({ order: 'watch', job, viewers });
      const delays = await answer<number[][]>();
      checkLedger(ledger, job);
      for (const { length } of delays) check("a viewer's tokens were", length, job.tokens);
      return delays.flat();
    },

    /** Lets it exit by itself, which is when Node writes a profile. */
    async close(): Promise<void> {
      if (child.connected) child.disconnect();
      const timer = setTimeout(() => child.kill('SIGKILL'), EXIT_TIMEOUT_MS);
      await exited;
      clearTimeout(timer);
    },
  };
}

export type Contender = Awaited<ReturnType<typeof spawnContender>>;
