import type { Entry } from '../../history/decode/entries.js';
import type { Snapshot } from '../../history/follow/locate.js';
import type { Pending } from '../../history/views/pending.js';
import type { OwnState } from '../../history/views/state.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import type { StepHeader } from '../../protocol/stored/step-records.js';
import {
  clip,
  formatDuration,
  formatError,
  formatTime,
  formatValue,
  runCommand,
} from '../terminal/format.js';

export type Reason =
  | 'approval'
  | 'signal'
  | 'sleep'
  | 'retry'
  | 'interrupt'
  | 'step'
  | 'outside'
  | 'child'
  | 'queued'
  | 'idle'
  | 'no-worker'
  | 'replay-mismatch'
  | 'missing-definition'
  | 'unhandled-rejection'
  | 'task-failure';

/** `clause` follows the run's name in a sentence. */
export interface Finding {
  reason: Reason;
  clause: string;
  remedy?: string;
  stepId?: string;
}

export interface Scene {
  runId: string;
  snapshot: Snapshot;
  state: OwnState;
  pending: Pending;
}

const when = (timeMs: number): string => `${formatTime(timeMs)} (in ${formatDuration(timeMs - Date.now())})`;

/** For what a worker said that it lacks: a key, or else a definition. */
export function blockedBy(detail: string): Finding {
  const isKey = detail.startsWith('A payload ');
  return {
    reason: isKey ? 'task-failure' : 'missing-definition',
    clause: `is blocked by a missing ${isKey ? 'key' : 'definition'}: ${detail}`,
    remedy: `Deploy a worker that has the ${isKey ? 'key' : 'definition'}. The run then goes on by itself.`,
  };
}

/** What one open step waits for. */
export function explainStep({ runId, snapshot, state, pending }: Scene, step: StepHeader): Finding {
  const stepId = stepIdOf(snapshot.execution.workflowId, step.number);
  const found = (reason: Reason, clause: string, remedy?: string): Finding => ({
    reason,
    clause,
    remedy,
    stepId,
  });
  const entries = snapshot.entries.filter(
    (entry: Entry) => 'step' in entry && entry.step.number === step.number,
  );
  const [start, last] = [entries[0]!, entries.at(-1)!];
  const { durationMs, timeoutMs } = Object('input' in start ? start.input : undefined);
  const named = `${step.kind} "${step.name}"`;

  const approval = state.approvals.get(step.number);
  if (approval) {
    const call = `${named} with ${formatValue(approval.input, Infinity)}`;
    return found('approval', `waits for approval to call ${call}`, runCommand('approve', runId, stepId));
  }
  if (step.kind === 'signal') {
    const limit = timeoutMs === undefined ? '' : `, until ${when(start.timeMs + timeoutMs)}`;
    return found('signal', `waits for the ${named}${limit}`, runCommand('signal', runId, step.name));
  }
  if (step.kind === 'sleep') return found('sleep', `sleeps until ${when(start.timeMs + durationMs)}`);
  if (step.kind === 'run') return found('child', `waits for its child "${step.name}"`);
  if (state.parked.has(step.number))
    return found(
      'outside',
      `waits for an outside system to complete ${named}`,
      'client.completeTool() ends the wait.',
    );
  if (last.type === 'attempt-failure') {
    const { kind, error } = last.failure;
    if (kind === 'blocked') return { ...blockedBy(error.message), stepId };
    const timer = pending.timers.find(({ summary }) =>
      summary.startsWith(`Wait to retry ${step.name.slice(0, 64)}`),
    );
    const failure = `attempt ${last.attempt} failed with ${clip(formatError(error), 300)}`;
    return found(
      'retry',
      `waits to retry ${named}${timer ? ` at ${when(timer.firesAtMs)}` : ''}: ${failure}`,
    );
  }
  if (last.type !== 'attempt-start') return found('step', `is at ${named}`);
  if (pending.unclaimed.has(last.attemptId)) return found('step', `waits for a worker to take ${named}`);
  const age = formatDuration(Date.now() - last.timeMs);
  return found('step', `is running ${named}, attempt ${last.attempt}, for ${age} so far`);
}
