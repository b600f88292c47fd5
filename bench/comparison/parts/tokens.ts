import { percentile } from '../../support/rig.js';
import { newJob } from '../contender.js';
import type { Part, Sample } from '../part.js';
import { ROSTER } from '../roster.js';
import { TOKEN_GAP_MS } from '../stand-in.js';

const TOKENS = 100;
const AUDIENCES = { '1 viewer': 1, '20 viewers': 20 };

/** From the provider's write to each viewer. The viewers share the contender's process and its client. */
export const tokens: Part = {
  baseline: 'temporal-stream',
  lineUp: { tuned: ['perdure-apart', 'temporal-stream', 'temporal-stream-fast'] },
  admits: (name) => ROSTER[name].family === 'perdure' || name.startsWith('temporal-stream'),
  repeats: 3,
  measures: Object.fromEntries(
    Object.entries(AUDIENCES).flatMap(([audience, viewers]) => [
      [
        `p50MsFor${viewers}`,
        { title: `Token delay p50, ${audience}, ms`, plot: viewers === 1 ? 'tokens-1' : undefined },
      ],
      [`p99MsFor${viewers}`, { title: `Token delay p99, ${audience}, ms` }],
      [
        `eventsFor${viewers}`,
        { title: `History events, ${TOKENS} tokens ${TOKEN_GAP_MS} ms apart, ${audience}` },
      ],
    ]),
  ),
  warmUp: (stage, seat) => stage.contender(seat, 'tokens'),
  async sample(stage, seat) {
    const contender = await stage.contender(seat, 'tokens');
    const { client } = await stage.temporal(seat.server!);
    const figures: Sample['figures'] = {};
    for (const viewers of Object.values(AUDIENCES)) {
      const job = newJob({ tokens: TOKENS });
      const delays = await contender.watch(job, viewers);
      figures[`p50MsFor${viewers}`] = percentile(delays, 0.5);
      figures[`p99MsFor${viewers}`] = percentile(delays, 0.99);
      figures[`eventsFor${viewers}`] = (await client.workflow.getHandle(job.id).describe()).historyLength;
    }
    return { figures };
  },
};
