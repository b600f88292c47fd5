import { fieldsOf, messageOf, pack, raceAbort, unpack } from '@perdure/sdk/internal';
import type { Score } from '../experiments/results.js';
import type { Metric, Sample, ScoreContext } from './metric.js';

const MAX_REASON_LENGTH = 4_000;

/** Never throws. Returns undefined where the metric does not apply. */
export async function applyMetric(
  metric: Metric,
  sample: Sample,
  context: ScoreContext,
): Promise<Score | undefined> {
  try {
    // A copy, so that a metric which changes it misleads no other.
    const own = unpack(pack(sample, 'A sample')) as Sample;
    const scored = await raceAbort(Promise.resolve(metric.score(own, context)), context.signal);
    // Scorers of autoevals give these fields too. A scorer that asks a model reports its `choice`.
    const { score, reason, error, metadata } = fieldsOf(
      typeof scored === 'object' && scored ? scored : { score: scored },
    );
    const { rationale, choice } = fieldsOf(metadata);
    if (error) throw error;
    if (score === null) return undefined;
    if (typeof score !== 'boolean' && !Number.isFinite(score))
      return {
        error: `It gave ${typeof score === 'string' ? 'text' : String(score)}. A score is a number, true, false or null.`,
      };
    const why = reason ?? rationale;
    return {
      value: Number(score),
      reason: typeof why === 'string' ? why.slice(0, MAX_REASON_LENGTH) : undefined,
      modelLabelled: metric.modelLabelled || choice !== undefined || undefined,
    };
  } catch (error) {
    return { error: messageOf(error) };
  }
}
