import { defineUpdate, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';
import { maybeRecord } from '../../protocol/stored/records.js';
import type { Outcome } from '../../protocol/stored/run-records.js';
import {
  APPROVAL_SIGNAL,
  approvalResponseOf,
  COMPLETION_SIGNAL,
  GRACEFUL_SIGNAL,
  INTERRUPT_SIGNAL,
  isInternalSignal,
  RESUME_SIGNAL,
  SIGNAL_UPDATE,
  type Steer,
  UNATTENDED_SIGNAL,
} from '../../protocol/stored/signals.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { Run } from './run.js';

/**
 * Takes every signal that has no handler of its own, in one place, so that those sent before the run
 * started keep their order.
 *
 * @param current Returns the run under way: in a host, that of the current turn.
 * @param takes Sees each signal first, and says whether it has dealt with it.
 */
export function routeSignals(current: () => Run, takes?: (name: string, payload: unknown) => boolean): void {
  function route(name: string, payload?: unknown): void {
    if (takes?.(name, payload)) return;
    const { lifecycle, approvals, completions, execution } = current();
    if (name === INTERRUPT_SIGNAL || name === RESUME_SIGNAL)
      lifecycle.setInterrupted(name === INTERRUPT_SIGNAL);
    else if (name === GRACEFUL_SIGNAL) lifecycle.makeGraceful();
    else if (name === UNATTENDED_SIGNAL) approvals.leave(fieldsOf<Steer>(payload).reason);
    else if (name === APPROVAL_SIGNAL) {
      const response = approvalResponseOf(payload);
      approvals.respond(response.number, response);
    } else if (name === COMPLETION_SIGNAL) {
      const { number = 0, outcome } = maybeRecord<{ number: number; outcome: Outcome }>(payload) ?? {};
      completions.respond(number, outcome);
    } else if (!isInternalSignal(name)) execution.signals.unread.push([name, payload]);
  }
  setDefaultSignalHandler(route);
  setHandler(defineUpdate<void, [string, unknown]>(SIGNAL_UPDATE), route);
}
