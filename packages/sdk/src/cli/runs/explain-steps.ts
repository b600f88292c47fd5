import type { OpenStep, OwnState, Pending } from '../../history/index.js';
import type { StepInfo } from '../../protocol/api/events.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import { fieldsOf } from '../../protocol/util/values.js';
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

export interface RunSnapshot {
  runId: string;

  state: OwnState;
  pending: Pending;
}

const when = (timeMs: number): string => `${formatTime(timeMs)} (in ${formatDuration(timeMs - Date.now())})`;

export const isMismatch = (message: string): boolean => message.includes('[TMPRL1100]');

export const describeStep = ({ kind, name, stepId }: StepInfo): string =>
  `step ${stepId.slice(stepId.lastIndexOf('~') + 1)}, ${kind} "${name}"`;

/** The finding for a worker that reported a missing key or definition. */
export function blockedBy(detail: string): Finding {
  const isKey = detail.startsWith('A payload ');
  return {
    reason: isKey ? 'task-failure' : 'missing-definition',
    clause: `is blocked by a missing ${isKey ? 'key' : 'definition'}: ${detail}`,
    remedy: `Deploy a worker that has the ${isKey ? 'key' : 'definition'}. The run then goes on by itself.`,
  };
}

/** What one open step waits for. */
export function explainStep({ runId, state, pending }: RunSnapshot, step: OpenStep): Finding {
  const stepId = stepIdOf(state.execution.workflowId, step.number);
  const found = (reason: Reason, clause: string, remedy?: string): Finding => ({
    reason,
    clause,
    remedy,
    stepId,
  });
  const { attempt, startMs } = step;
  const { durationMs = 0, timeoutMs } = fieldsOf<Record<string, number>>(step.input);
  const named = `${step.kind} "${step.name}"`;

  const approval = state.approvals.get(step.number);
  if (approval) {
    const call = `${named} with ${formatValue(approval.input, Infinity)}`;
    return found('approval', `waits for approval to call ${call}`, runCommand('approve', runId, stepId));
  }
  if (step.kind === 'signal') {
    const limit = timeoutMs === undefined ? '' : `, until ${when(startMs + timeoutMs)}`;
    return found('signal', `waits for the ${named}${limit}`, runCommand('signal', runId, step.name));
  }
  if (step.kind === 'sleep') return found('sleep', `sleeps until ${when(startMs + durationMs)}`);
  if (step.kind === 'run') return found('child', `waits for its child "${step.name}"`);
  if (step.isParked)
    return found(
      'outside',
      `waits for an outside system to complete ${named}`,
      'client.completeTool() ends the wait.',
    );
  if (attempt?.failure) {
    const { kind, error } = attempt.failure;
    if (kind === 'blocked') return { ...blockedBy(error.message), stepId };
    const timer = pending.timers.find(({ summary }) =>
      summary.startsWith(`Wait to retry ${step.name.slice(0, 64)}`),
    );
    const failure = `attempt ${attempt.number} failed with ${clip(formatError(error), 300)}`;
    return found(
      'retry',
      `waits to retry ${named}${timer ? ` at ${when(timer.firesAtMs)}` : ''}: ${failure}`,
    );
  }
  if (!attempt) return found('step', `is at ${named}`);
  if (pending.unclaimed.has(attempt.id)) return found('step', `waits for a worker to take ${named}`);
  const age = formatDuration(Date.now() - attempt.startMs);
  return found('step', `is running ${named}, attempt ${attempt.number}, for ${age} so far`);
}
