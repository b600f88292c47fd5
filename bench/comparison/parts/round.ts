import { newJob } from '../contender.js';
import { type Part, runsTools } from '../part.js';

const ROUNDS = 20;

/** One run at a time. Rounds are timed at the provider, so a run's start and end count only in the whole. */
export const round: Part = {
  baseline: 'temporal',
  lineUp: {
    stock: ['perdure', 'perdure-local', 'temporal', 'temporal-local'],
    tuned: [
      'perdure',
      'perdure-apart',
      'perdure-local',
      'temporal',
      'temporal-eager',
      'temporal-local',
      'floor',
      'floor-local',
      'dbos',
      'plain',
      'plain-stream',
    ],
  },
  admits: runsTools,
  repeats: 7,
  measures: {
    roundMs: {
      title: 'Time per round, ms',
      plot: 'round',
      targets: [
        { name: 'perdure', of: 'ratio', atMost: 0.7 },
        { name: 'perdure-local', of: 'ratio', atMost: 0.5 },
      ],
    },
    runMs: { title: `Whole run of ${ROUNDS} rounds, ms` },
  },
  warmUp: (stage, seat) => stage.contender(seat),
  async sample(stage, seat) {
    const contender = await stage.contender(seat);
    // The stock server saves up a second's worth of dispatches while idle, which would favour whoever goes first.
    if (seat.server === 'stock') await contender.run([newJob({ rounds: 2 * ROUNDS })]);
    const { ledgers, elapsedMs } = await contender.run([newJob({ rounds: ROUNDS })]);
    const totalMs = ledgers[0]!.roundsMs.reduce((sum, ms) => sum + ms);
    return { figures: { roundMs: totalMs / ROUNDS, runMs: elapsedMs } };
  },
};
