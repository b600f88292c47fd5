import { formatError } from '@perdure/sdk/internal/cli';
import type { CaseResult, ExperimentInfo } from '../../experiments/results.js';
import { excerptOf } from '../format.js';
import { scoreOf, trialOf } from '../scores.js';

/** One way in which a variant went wrong. */
export interface Trouble {
  variant: string;
  subject: string;
  cases: number;
  /** The first case. */
  example: { id: string; text: string };
}

/** For each variant: its failed runs, each metric that threw, and its calls that have no recording. */
export async function findTroubles(
  { variants, metrics }: ExperimentInfo,
  results: AsyncIterable<CaseResult>,
): Promise<{ errors: Trouble[]; divergences: Trouble[] }> {
  const [errors, divergences] = [new Map<string, Trouble>(), new Map<string, Trouble>()];
  for await (const result of results) {
    for (const { name: variant } of variants) {
      const trial = trialOf(result, variant);
      if (!trial) continue;
      const note = (troubles: Map<string, Trouble>, subject: string, describe: () => string): void => {
        const key = `${variant} ${subject}`;
        if (!troubles.has(key))
          troubles.set(key, {
            variant,
            subject,
            cases: 0,
            example: { id: result.case.id, text: describe() },
          });
        troubles.get(key)!.cases += 1;
      };
      const { status, error } = trial;
      if (status !== 'completed')
        note(errors, status === 'failed' ? 'the run failed' : 'the run was cancelled', () =>
          error ? formatError(error) : status,
        );
      for (const metric of metrics) {
        const thrown = scoreOf(trial, metric)?.error;
        if (thrown !== undefined) note(errors, `${metric.name} threw`, () => thrown);
      }
      const [call] = trial.divergences;
      if (call)
        note(divergences, 'diverged', () =>
          call.input === undefined ? call.name : `${call.name} ${excerptOf(call.input, 200).text}`,
        );
    }
  }
  const inOrder = (troubles: Map<string, Trouble>): Trouble[] =>
    variants.flatMap(({ name }) => [...troubles.values()].filter(({ variant }) => variant === name));
  return { errors: inOrder(errors), divergences: inOrder(divergences) };
}
