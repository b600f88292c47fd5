import { newJob } from '../contender.js';
import { type Part, runsTools } from '../part.js';

/** A new process each time. The first start is not counted: it fills the file cache and makes DBOS's tables. */
export const start: Part = {
  baseline: 'temporal',
  lineUp: {
    tuned: [
      'perdure',
      'perdure-bundled',
      'perdure-registry',
      'temporal',
      'temporal-bundled',
      'dbos',
      'plain',
    ],
  },
  admits: runsTools,
  repeats: 5,
  measures: {
    readyMs: {
      title: 'From spawn to a ready worker, ms',
      plot: 'start',
      targets: [
        { name: 'perdure', of: 'ratio', atMost: 0.5 },
        { name: 'perdure-bundled', of: 'median', atMost: 1_000 },
        { name: 'perdure-registry', of: 'median', atMost: 1_000 },
      ],
    },
    firstRunMs: { title: 'From spawn to the end of a first run of one round, ms' },
  },
  warmUp: (stage, seat) => start.sample(stage, seat),
  async sample(stage, seat) {
    const spawn = await stage.prepare(seat);
    const spawnedAt = performance.now();
    const contender = await spawn();
    const readyMs = performance.now() - spawnedAt;
    await contender.run([newJob({ rounds: 1 })]);
    const firstRunMs = performance.now() - spawnedAt;
    await contender.close();
    return { figures: { readyMs, firstRunMs } };
  },
};
