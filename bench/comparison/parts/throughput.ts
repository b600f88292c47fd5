import { newJob } from '../contender.js';
import { cpuMsOf } from '../cpu.js';
import { type Part, runsTools } from '../part.js';

const AT_ONCE = 32;
const RUNS = 64;

/** Short runs side by side: the next starts as one ends. */
export const throughput: Part = {
  baseline: 'temporal',
  lineUp: {
    stock: ['perdure', 'temporal'],
    tuned: [
      'perdure',
      'perdure-local',
      'temporal',
      'temporal-eager',
      'temporal-preloaded',
      'temporal-local',
      'floor',
      'dbos',
      'plain',
    ],
  },
  admits: runsTools,
  repeats: 5,
  measures: {
    runsPerSecond: {
      title: `3-round runs per second, ${AT_ONCE} at once`,
      plot: 'throughput',
      targets: [{ name: 'perdure', of: 'ratio', atLeast: 2 }],
    },
    ownCpuMs: { title: "CPU per run in the contender's process, ms" },
    serverCpuMs: { title: 'CPU per run in Temporal or Postgres, ms' },
  },
  warmUp: (stage, seat) => stage.contender(seat),
  async sample(stage, seat) {
    const contender = await stage.contender(seat);
    const pid = await stage.serverPid(seat);
    const serverCpuMs = (): number => (pid === undefined ? NaN : cpuMsOf(pid));
    const jobs = Array.from({ length: RUNS }, () => newJob({ rounds: 3 }));
    const before = serverCpuMs();
    const { elapsedMs, cpuMs } = await contender.run(jobs, { atOnce: AT_ONCE });
    return {
      figures: {
        runsPerSecond: RUNS / (elapsedMs / 1_000),
        ownCpuMs: cpuMs / RUNS,
        serverCpuMs: (serverCpuMs() - before) / RUNS,
      },
    };
  },
};
