import { condition, workflowInfo } from '@temporalio/workflow';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import { isInTree } from '../../protocol/stored/ids.js';
import { IS_REHEARSAL } from '../../protocol/util/sandbox.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';

/** Whether the worker is an experiment's, whose runs must not touch the world or wait for it. */
export const isRehearsal = (): boolean => IS_REHEARSAL in globalThis;

/** Whether a signal or a cancel may go to that run. In a rehearsal, a run reaches only its descendants. */
export function mayReach(id: string): boolean {
  return !isRehearsal() || isInTree(id, workflowInfo().workflowId);
}

/** In place of a wait: what the worker says came of it. Returns nothing where the worker does not know. */
export async function rehearse(
  run: Run,
  step: Step,
  input?: unknown,
  isApproval?: true,
): Promise<{ output: unknown } | undefined> {
  const outcome = await run.execution.worker.ask('rehearse', { step: step.header, input, isApproval });
  if (outcome === 'never') await condition(() => false);
  else if (outcome?.error) throw fromErrorRecord(outcome.error);
  else return outcome;
  return undefined;
}
