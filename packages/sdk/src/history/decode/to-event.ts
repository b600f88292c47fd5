import type { RunEventBody, StepInfo } from '../../protocol/api/events.js';
import { textOf } from '../../protocol/api/messages.js';
import { withoutStack } from '../../protocol/stored/error-record.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import {
  isPaid,
  type ModelResult,
  type StepHeader,
  type ToolResult,
} from '../../protocol/stored/step-records.js';
import type { Opened } from '../source/event-payloads.js';
import type { Entry } from './entries.js';

/** The public event for an entry, if it has one. `definitionName` is the name of the execution's definition. */
export function toEvent(entry: Entry, workflowId: string, definitionName: string): RunEventBody | undefined {
  const idOf = (number: number): string => stepIdOf(workflowId, number);
  switch (entry.type) {
    case 'opened':
      return openingEvent(entry);
    case 'turn-start': {
      const { handler, input, retry } = entry.message;
      return retry
        ? { type: 'run-resume', retried: true }
        : { type: 'run-start', name: handler?.name ?? definitionName, input };
    }
    case 'step-start': {
      const { calledBy: by } = entry.step;
      const calledBy = by && { calledBy: { stepId: idOf(by.number), part: by.part } };
      return { type: 'step-start', ...stepInfoOf(entry.step, workflowId), input: entry.input, ...calledBy };
    }
    case 'attempt-start':
      return entry.attempt > 1 && entry.step.kind === 'model'
        ? { type: 'step-reset', stepId: idOf(entry.step.number) }
        : undefined;
    case 'answer': {
      const reductions = entry.result.setAside?.map(({ type, from, until }) => ({
        type,
        messageCount: type === 'roles' ? 0 : until - from,
      }));
      return reductions && { type: 'set-aside', stepId: idOf(entry.step.number), reductions };
    }
    case 'attempt-failure': {
      const { attempt, failure } = entry;
      if (failure.kind === 'cancelled') return undefined;
      return {
        type: 'attempt-failure',
        stepId: idOf(entry.step.number),
        attempt,
        error: withoutStack(failure.error),
      };
    }
    case 'step-end': {
      const { step, outcome, spend } = entry;
      const result = outcome.error
        ? { error: withoutStack(outcome.error) }
        : { output: shown(step, outcome.output) };
      return { type: 'step-finish', ...stepInfoOf(step, workflowId), ...result, ...(isPaid(step) && spend) };
    }
    case 'approval-request': {
      const stepId = idOf(entry.step.number);
      return {
        type: 'approval-request',
        approvalId: stepId,
        stepId,
        toolName: entry.step.name,
        input: entry.input,
      };
    }
    case 'approval-response': {
      const { number, approved, reason } = entry;
      const stepId = idOf(number);
      return { type: 'approval-response', approvalId: stepId, stepId, approved, ...(reason && { reason }) };
    }
    case 'parked':
      return entry.hasEvent && { type: 'step-wait', stepId: idOf(entry.step.number) };
    case 'interrupt':
      return { type: 'run-interrupt', ...(entry.reason && { reason: entry.reason }) };
    case 'resume':
      return { type: 'run-resume' };
    case 'custom':
      return { type: 'custom', name: entry.name, data: entry.data };
    case 'run-end': {
      const { status, output, error } = entry;
      return { type: 'run-finish', status, ...(error ? { error: withoutStack(error) } : { output }) };
    }
    default:
      return undefined;
  }
}

export function stepInfoOf({ number, kind, name }: StepHeader, workflowId: string): StepInfo {
  return { stepId: stepIdOf(workflowId, number), kind, name };
}

/** Continue-as-new is not for viewers to notice. */
function openingEvent({ name, input, envelope: { carried, parent } }: Opened): RunEventBody | undefined {
  if (carried && !carried.isReopened) return carried.journal && { type: 'run-resume', retried: true };
  return { type: 'run-start', name, input, ...(parent && { parentRunId: parent.runId }) };
}

function shown(step: StepHeader, output: unknown): unknown {
  if (step.kind === 'run' || step.kind === 'sleep' || step.kind === 'signal') return output;
  if (!isPaid(step)) return (output as ToolResult).output;
  const { content, finishReason, partOrder } = output as ModelResult;
  return { text: textOf(content), content, finishReason, ...(partOrder && { partOrder }) };
}
