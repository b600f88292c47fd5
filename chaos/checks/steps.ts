import type { RunEvent } from '@perdure/sdk/client';
import type { Evidence, Exchange, ModelExchange, ToolExchange } from '../evidence.js';
import { groupBy } from './verdict.js';

export type Finish = RunEvent & { type: 'step-finish' };

/** A finished step as Perdure recorded it, beside what a ledger has of it. */
export interface Step<Entry extends Exchange> {
  finish: Finish;
  exchanges: Entry[];
  /** The request whose answer is the step's output. */
  source?: Entry;
}

export function eventsOf<Type extends RunEvent['type']>(
  { recorded }: Evidence,
  type: Type,
): (RunEvent & { type: Type })[] {
  return Object.values(recorded)
    .flat()
    .filter((event): event is RunEvent & { type: Type } => event.type === type);
}

export function textOf({ output }: Finish): string | undefined {
  return (output as { text: string } | undefined)?.text;
}

export function modelSteps(evidence: Evidence): Step<ModelExchange>[] {
  const byStep = groupBy(evidence.requests, ({ stepId }) => stepId);
  return eventsOf(evidence, 'step-finish')
    .filter(({ kind }) => kind === 'model')
    .map((finish) => {
      const exchanges = byStep.get(finish.stepId) ?? [];
      const source = exchanges.find(({ text, isAnswered }) => isAnswered && text === textOf(finish));
      return { finish, exchanges, source };
    });
}

export function toolSteps(evidence: Evidence): (Step<ToolExchange> & { call: string })[] {
  const byCall = groupBy(evidence.executions, ({ subject }) => subject);
  const inputs = new Map(eventsOf(evidence, 'step-start').map(({ stepId, input }) => [stepId, input]));
  return eventsOf(evidence, 'step-finish')
    .filter(({ kind }) => kind === 'tool')
    .map((finish) => {
      const { call } = Object(inputs.get(finish.stepId));
      const exchanges = byCall.get(call) ?? [];
      return {
        call,
        finish,
        exchanges,
        source: exchanges.find(({ serial }) => finish.output === `receipt ${serial}`),
      };
    });
}
