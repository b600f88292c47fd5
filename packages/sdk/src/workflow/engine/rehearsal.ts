import { condition } from '@temporalio/workflow';
import { fromErrorRecord } from '../../protocol/error-record.js';
import { IS_REHEARSAL } from '../../protocol/questions.js';
import type { Run } from './run.js';
import type { Step } from './step.js';

/** Whether the worker is an experiment's, whose runs must not touch the world or wait for it. */
export const isRehearsal = (): boolean => IS_REHEARSAL in globalThis;

/** In place of a wait: what the worker says came of it. */
export async function rehearse(run: Run, step: Step, input?: unknown, isApproval?: true): Promise<unknown> {
  const outcome = await run.host.worker.ask('rehearse', { step: step.header, input, isApproval });
  if (outcome === 'never') return condition(() => false);
  if (outcome.error) throw fromErrorRecord(outcome.error);
  return outcome.output;
}
