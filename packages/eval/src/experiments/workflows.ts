// These run in Temporal's sandbox.
import { type ErrorRecord, type Schema, workflow } from '@perdure/sdk/workflow';
import type { Grade, GradeRequest } from '../metrics/metric.js';
import type { TrialKey } from './names.js';

export interface Batch {
  trials: TrialKey[];
  concurrency: number;
}

/** Why a round ended early. */
export type Stop = Pick<ErrorRecord, 'name' | 'message'>;

/** Runs the trials that have no result yet, a batch to each execution. Cases and results stay out of its history. */
export const experiment = workflow<{ from: number }, Stop | undefined>('perdure.experiment', async (ctx) => {
  const { trials, concurrency }: Batch = await ctx.tool('nextBatch', ctx.input);
  if (trials.length === 0) return undefined;
  let stop: Stop | undefined;
  // Trials under way finish after a stop, since they are paid for.
  const run = async (key: TrialKey): Promise<void> => {
    if (stop) return;
    await ctx.tool('runTrial', { key }).catch(({ name, message }: Error) => (stop ??= { name, message }));
  };
  await ctx.map(trials, run, { concurrency });
  return stop ?? ctx.continueAsNew({ from: trials.at(-1)![0] });
});

const GRADE_SCHEMA = {
  type: 'object',
  properties: { reason: { type: 'string' }, score: { type: 'number', description: 'From 0 to 1' } },
  required: ['reason', 'score'],
  additionalProperties: false,
};

const grade = {
  '~standard': {
    version: 1,
    vendor: 'perdure',
    jsonSchema: { input: () => GRADE_SCHEMA },
    validate(value: unknown) {
      const { score, reason } = (value ?? {}) as Record<string, unknown>;
      return typeof reason === 'string' && typeof score === 'number' && score >= 0 && score <= 1
        ? { value: { score, reason } }
        : { issues: [{ message: 'it needs a "reason", and a "score" from 0 to 1' }] };
    },
  },
} as Schema<Grade>;

export const judging = workflow<GradeRequest & { model: string }, Grade>('perdure.judge', async (ctx) => {
  const { model, ...request } = ctx.input;
  return (await ctx.model(model, { ...request, schema: grade })).result;
});
