import { must, name } from '../util/checks.js';
import { fieldsOf } from '../util/values.js';

export const INTERRUPT_SIGNAL = 'perdure.interrupt';
export const RESUME_SIGNAL = 'perdure.resume';
/** Comes before a parent's cancel that is no user's: tools that must not run twice may finish. */
export const GRACEFUL_SIGNAL = 'perdure.spare';
export const COMPLETION_SIGNAL = 'perdure.completion';
export const APPROVAL_SIGNAL = 'perdure.approval';
/** Nobody will respond: the approvals of a run and its descendants are denied, also those still to come. */
export const UNATTENDED_SIGNAL = 'perdure.unattended';
export const CANCEL_TURN_SIGNAL = 'perdure.cancelTurn';
export const CLOSE_SIGNAL = 'perdure.close';

/** The payload of an interrupt, a resume, a turn's cancel, and the news that a run is unattended. */
export interface Steer {
  turn?: number;
  reason?: string;
}

export interface ApprovalResponse {
  number: number;
  approved: boolean;
  reason?: string;
}

/** Perdure's own signals, and those of Temporal's libraries. */
export function isInternalSignal(name: string): boolean {
  return name.startsWith('perdure.') || name.startsWith('__');
}

export const signalNameCheck = must(
  'a signal name, which does not start with "perdure." or "__"',
  (value) => name(value).length === 0 && !isInternalSignal(value as string),
);

/** Anyone may send the signal, so only a plain `true` approves. */
export function approvalResponseOf(payload: unknown): ApprovalResponse {
  const { number = 0, approved, reason } = fieldsOf<ApprovalResponse>(payload);
  return { number, approved: approved === true, reason };
}

/** Carries the name and the payload of one of these signals to an execution that takes no more signals. */
export const SIGNAL_UPDATE = 'perdure.signal';
