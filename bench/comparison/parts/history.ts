import { newJob } from '../contender.js';
import { type Part, runsTools, type Sample } from '../part.js';
import { median } from '../summary.js';

const ROUNDS = 200;
const BYTES = 5_000;
const SAMPLE_EVERY = 10;

/** One long run, until it ends or Temporal ends it. A round's time is the median of the eleven around it. */
export const history: Part = {
  baseline: 'temporal',
  lineUp: { tuned: ['perdure', 'temporal', 'dbos', 'plain'] },
  admits: runsTools,
  repeats: 3,
  measures: {
    rounds: { title: `Rounds finished, of ${ROUNDS} with ${BYTES / 1_000} KB results`, hasNoRatio: true },
    megabytes: {
      title: 'History at the end, MB',
      hasNoRatio: true,
      targets: [{ name: 'perdure', of: 'median', atMost: 2 }],
    },
    earlyMs: { title: 'Round 10, ms' },
    lateMs: { title: 'Last round, ms', hasNoRatio: true },
    slowdown: {
      title: 'Last round against round 10',
      hasNoRatio: true,
      targets: [{ name: 'perdure', of: 'median', atMost: 1.5 }],
    },
  },
  warmUp: (stage, seat) => stage.contender(seat),
  async sample(stage, seat) {
    const contender = await stage.contender(seat);
    const client = seat.server && (await stage.temporal(seat.server)).client;
    const job = newJob({ rounds: ROUNDS, bytes: BYTES });
    const growth: NonNullable<Sample['growth']> = [];
    const executions = new Set<string>();

    /** Adds up the executions, so that continuing as new hides nothing. */
    async function recordSize(round: number): Promise<void> {
      if (!client) return;
      const describe = (runId?: string) => client.workflow.getHandle(job.id, runId).describe();
      executions.add((await describe()).runId);
      const all = await Promise.all([...executions].map(describe));
      growth.push({ round, megabytes: all.reduce((sum, { historySize }) => sum + historySize!, 0) / 1e6 });
    }

    const ledger = stage.standIn.expect(job, (round) =>
      round % SAMPLE_EVERY === 0 && round < ROUNDS ? recordSize(round) : undefined,
    );
    await contender.run([job], { ledgers: [ledger] }).catch((error: Error) => {
      if (ledger.fault || !/history size exceeds limit/i.test(String(error.cause))) throw error;
    });
    const rounds = ledger.roundsMs.length;
    await recordSize(rounds);
    const earlyMs = median(ledger.roundsMs.slice(4, 15));
    const lateMs = median(ledger.roundsMs.slice(-11));
    return {
      figures: { rounds, megabytes: growth.at(-1)?.megabytes, earlyMs, lateMs, slowdown: lateMs / earlyMs },
      growth,
    };
  },
};
