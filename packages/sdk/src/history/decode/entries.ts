import type { PublishInput } from '@temporalio/workflow-streams/workflow';
import type { Spend } from '../../protocol/api/usage.js';
import type { OpenMessage } from '../../protocol/stored/inbox.js';
import type { Beginning } from '../../protocol/stored/questions.js';
import type { Fact, Outcome } from '../../protocol/stored/run-records.js';
import type { ApprovalResponse } from '../../protocol/stored/signals.js';
import type {
  AttemptFailure,
  ModelRequest,
  ModelResult,
  StepHeader,
} from '../../protocol/stored/step-records.js';
import type { Opened, RunEnd } from '../source/event-payloads.js';
import type { ExecutionAddress } from '../source/history-source.js';

/** One thing that happened in an execution. Events, states, journals and transcripts are folds over these. */
export type EntryBody =
  | Opened
  | { type: 'begun'; beginning: Beginning }
  | { type: 'step-start'; step: StepHeader; input?: unknown }
  | { type: 'attempt-start'; step: StepHeader; attempt: number; attemptId: string; request?: ModelRequest }
  | { type: 'answer'; step: StepHeader; result: ModelResult }
  | { type: 'attempt-failure'; step: StepHeader; attempt: number; failure: AttemptFailure }
  /** `spentBefore` is what a retried child had already reported to its parent. */
  | { type: 'child-start'; step: StepHeader; child: ExecutionAddress; spentBefore?: Spend }
  /** `spend` is of all attempts. A child's is absent if the parent ended before it learned of it. */
  | {
      type: 'step-end';
      step: StepHeader;
      outcome: Outcome;
      spend?: Spend;
      attemptId?: string;
      handled?: true;
      abandoned?: true;
    }
  | { type: 'approval-request'; step: StepHeader; input: unknown }
  | ({ type: 'approval-response' } & ApprovalResponse)
  /** A cancel has closed the approvals that were open. */
  | { type: 'approvals-dropped' }
  | { type: 'interrupt'; reason?: string }
  | { type: 'resume' }
  | { type: 'signal'; name: string; payload: unknown }
  | ({ type: 'published' } & Pick<PublishInput, 'items'> & Partial<PublishInput>)
  | Extract<Fact, { type: 'custom' | 'truncated' | 'messages' | 'state' }>
  | { type: 'queued' | 'turn-start'; message: OpenMessage }
  | { type: 'turn-deferred' }
  /** A tool waits for an outside system. */
  | { type: 'parked'; step: StepHeader; hasEvent?: true }
  /** The run goes on in that execution. After a reset or a failover, its events up to `copiedEventId` are no news. */
  | { type: 'continued'; executionId: string; copiedEventId?: number }
  | RunEnd;

/** An entry's place: the history event that it comes from, and its index among that event's entries. */
export type Place = [eventId: number, index: number];

/** `turn` says which of a session's or a service's turns it belongs to. */
export type Entry = EntryBody & { place: Place; timeMs: number; turn?: number };
