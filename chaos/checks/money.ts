import type { Usage } from '@perdure/sdk/client';
import type { ModelExchange } from '../evidence.js';
import { CALL_TOKENS, isWithin, PRICE, tasksOf } from '../plan.js';
import { modelSteps, type Step } from './steps.js';
import { type Check, examine, sum, together } from './verdict.js';

type Tokens = Pick<Usage, 'inputTokens' | 'outputTokens'>;

/** No transcript here comes near this. */
const MAX_ESTIMATE_TOKENS = CALL_TOKENS / 20;

function dollarsOf({ inputTokens, outputTokens }: Tokens): number {
  return (inputTokens * PRICE.input + outputTokens * PRICE.output) / 1e6;
}

const differ = (a: number, b: number): boolean => !(Math.abs(a - b) < 1e-9);

export const spend: Check = (evidence) =>
  together(
    examine(modelSteps(evidence), function* (step) {
      const { stepId, usage, costUsd } = step.finish;
      if (!usage || !isAccountedFor(step, usage)) {
        const bills = step.exchanges.map(({ billed, fault }) => billed ?? fault ?? 'cut off');
        yield `${stepId} counts ${JSON.stringify(usage)}, and the provider has ${JSON.stringify(bills)}`;
      } else if (differ(costUsd!, dollarsOf(usage)))
        yield `${stepId} costs ${costUsd}, not ${dollarsOf(usage)}`;
    }),
    examine(evidence.outcomes, function* ({ runId, state, costUsd = state.costUsd }) {
      const steps = (evidence.recorded[runId] ?? []).filter((event) => event.type === 'step-finish');
      for (const field of ['inputTokens', 'outputTokens', 'estimatedCalls'] as const) {
        const total = sum(steps.map(({ usage }) => usage?.[field] ?? 0));
        if (state.usage[field] !== total)
          yield `${runId} counts ${state.usage[field]} ${field}, and its steps ${total}`;
      }
      const total = sum(steps.map((step) => step.costUsd ?? 0));
      if (differ(state.costUsd, total) || differ(costUsd, total))
        yield `${runId} costs ${costUsd} by its result, ${state.costUsd} by its state and ${total} by its steps`;
    }),
  );

/**
 * Whether each request that the provider worked on is counted to the token, or else flagged as an estimate.
 * A whole answer that was not recorded may be either, by whether its worker lived to report it.
 */
function isAccountedFor({ exchanges, source }: Step<ModelExchange>, usage: Usage): boolean {
  const worked = exchanges.filter(({ text }) => text !== '');
  const unrecorded = exchanges.filter((each) => each.billed && each !== source);
  const choices = unrecorded.reduce<ModelExchange[][]>(
    (sets, each) => sets.flatMap((set) => [set, [...set, each]]),
    [source ? [source] : []],
  );
  const { estimatedCalls } = usage;
  return choices.some((exact) => {
    const isEstimate = (field: keyof Tokens): boolean => {
      const rest = usage[field] - sum(exact.map(({ billed }) => billed![field]));
      return rest >= 0 && rest <= estimatedCalls * MAX_ESTIMATE_TOKENS;
    };
    // An attempt that was lost before its request is flagged too, so attempts bound the flags from above.
    const attempts = source?.attempt ?? Infinity;
    const isFlagged =
      estimatedCalls >= worked.length - exact.length && estimatedCalls <= attempts - exact.length;
    return isFlagged && isEstimate('inputTokens') && isEstimate('outputTokens');
  });
}

/** Goes by the provider's bills for the recorded answers. Delegates of one answer split what is left evenly. */
export const budgets: Check = (evidence) => {
  const { plan, requests } = evidence;
  const paid = modelSteps(evidence).flatMap(({ source }) => source ?? []);

  function* overruns(
    script: string,
    allowance: number,
    measure: (tokens: Tokens) => number,
  ): Generator<string> {
    const billOf = (matches: (request: ModelExchange) => boolean): number =>
      sum(paid.filter(matches).map(({ billed }) => measure(billed!)));
    let left = allowance;
    for (const [round, { calls }] of plan.scripts[script]!.rounds.entries()) {
      const isOfRound = (request: ModelExchange): boolean =>
        request.subject === script && request.round === round;
      if (left <= 0 && requests.some(isOfRound))
        yield `${script} asked for answer ${round} with its budget spent`;
      left -= billOf(isOfRound);
      const delegates = calls.filter(({ tool }) => tool === 'delegate');
      for (const { id } of delegates) yield* overruns(id, left / delegates.length, measure);
      left -= billOf(({ subject }) => delegates.some(({ id }) => isWithin(subject, id)));
    }
  }

  return examine(
    tasksOf(plan).filter(({ script, budget }) => budget && paid.some(({ subject }) => subject === script)),
    ({ script, budget }) =>
      budget!.maxTokens === undefined
        ? overruns(script, budget!.maxCostUsd!, dollarsOf)
        : overruns(script, budget!.maxTokens, ({ inputTokens, outputTokens }) => inputTokens + outputTokens),
  );
};
