import type { PublishInput } from '@temporalio/workflow-streams/workflow';
import type { FinalStatus } from '../../protocol/api/events.js';
import type { Spend } from '../../protocol/api/usage.js';
import type { ErrorRecord } from '../../protocol/stored/error-record.js';
import type { OpenLetter } from '../../protocol/stored/inbox.js';
import type { Beginning } from '../../protocol/stored/questions.js';
import type { ApprovalAnswer, Envelope, Fact, Outcome } from '../../protocol/stored/run-records.js';
import type {
  AttemptFailure,
  ModelRequest,
  ModelResult,
  StepHeader,
} from '../../protocol/stored/step-records.js';
import type { Execution } from '../source/history-source.js';

export interface RunEnd {
  type: 'run-end';
  status: FinalStatus;
  output?: unknown;
  error?: ErrorRecord;
  failedStep?: string;
}

export interface Opened {
  type: 'opened';
  name: string;
  taskQueue: string;
  input: unknown;
  envelope: Envelope;
  /** The first execution of this try. */
  firstExecutionId: string;
}

/** One thing that happened in an execution. Events, states, journals and transcripts are folds over these. */
export type EntryBody =
  | Opened
  | { type: 'begun'; beginning: Beginning }
  | { type: 'step-start'; step: StepHeader; input?: unknown }
  | { type: 'attempt-start'; step: StepHeader; attempt: number; attemptId: string; request?: ModelRequest }
  | { type: 'answer'; step: StepHeader; result: ModelResult }
  | { type: 'attempt-failure'; step: StepHeader; attempt: number; failure: AttemptFailure }
  /** `spentBefore` is what a retried child had already reported to its parent. */
  | { type: 'child-start'; step: StepHeader; child: Execution; spentBefore?: Spend }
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
  | ({ type: 'approval-response' } & ApprovalAnswer)
  /** A cancel has closed the approvals that were open. */
  | { type: 'approvals-dropped' }
  | { type: 'interrupt'; reason?: string }
  | { type: 'resume' }
  | { type: 'signal'; name: string; payload: unknown }
  | ({ type: 'published' } & Pick<PublishInput, 'items'> & Partial<PublishInput>)
  | Extract<Fact, { type: 'custom' | 'truncated' | 'messages' | 'queued' | 'state' }>
  | { type: 'turn-start'; letter: OpenLetter }
  | { type: 'turn-deferred' }
  /** A tool waits for an outside system. */
  | { type: 'parked'; step: StepHeader }
  | { type: 'continued'; executionId: string }
  | RunEnd;

/** An entry's place: the history event that it comes from, and its index among that event's entries. */
export type Place = [eventId: number, index: number];

/** `turn` says which of a session's or a service's turns it belongs to. */
export type Entry = EntryBody & { place: Place; timeMs: number; turn?: number };
