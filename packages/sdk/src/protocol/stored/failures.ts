import { type Spend, UNKNOWN_SPEND } from '../api/usage.js';
import { type ErrorRecord, RunCancelledError, RunTimeoutError } from '../errors/index.js';
import { fieldsOf } from '../util/values.js';
import { toErrorRecord } from './error-record.js';
import { unpack } from './pack.js';
import { maybeRecord } from './records.js';
import type { RunFailure } from './run-records.js';
import { type AttemptFailure, type Heartbeat, isPaid, type StepHeader } from './step-records.js';

/** The fields of Temporal's failure classes that matter here. */
interface TemporalFailure {
  name: string;
  message: string;
  cause?: TemporalFailure;
  type?: string;
  details?: unknown[];
  timeoutType?: string;
  lastHeartbeatDetails?: Heartbeat;
}

/** Whether it is an `EncryptionKeyError`, or Temporal's failure for one. */
export function isKeyFailure(error: unknown): boolean {
  const { name, type, details } = fieldsOf<TemporalFailure>(error);
  return (type ?? name) === 'EncryptionKeyError' && !details?.length;
}

/** Reads an activity's failure. Workflow code and the history reader share this, and so agree on spend. */
export function readAttemptFailure(thrown: unknown, step: StepHeader): AttemptFailure {
  const failure = unwrap(thrown);
  const reported = maybeRecord<AttemptFailure>(failure.details?.[0]);
  if (reported) return reported;
  if (failure.name === 'CancelledFailure') {
    return { kind: 'cancelled', error: { name: 'AbortError', message: 'The attempt was stopped.' } };
  }
  // The worker could not read the request, so nothing has run.
  if (isKeyFailure(failure)) return { kind: 'blocked', error: describe(failure, '') };
  if (failure.timeoutType === 'SCHEDULE_TO_START') {
    return { kind: 'unclaimed', error: { name: 'Error', message: 'No worker took the attempt.' } };
  }
  const message = failure.timeoutType ? 'The worker stopped responding.' : failure.message;
  const { spend = UNKNOWN_SPEND, progress } = failure.lastHeartbeatDetails ?? {};
  return {
    kind: 'lost',
    error: { name: 'Error', message },
    ...(isPaid(step) ? { spend } : { progress: unpack(progress) }),
  };
}

/** Reads how a run ended badly. Only a run that failed by itself reports its spend. */
export function readRunFailure(
  thrown: unknown,
  runId: string,
): Omit<RunFailure, 'spend'> & { spend?: Spend } {
  const failure = unwrap(thrown);
  return maybeRecord<RunFailure>(failure.details?.[0]) ?? { error: describe(failure, runId) };
}

/** Temporal's own fields take only valid UTF-8, and its databases no U+0000. The record keeps the exact text. */
export function failureMessage(text: string): string {
  return text.slice(0, 2_000).toWellFormed().replaceAll('\0', '\ufffd');
}

function describe(failure: TemporalFailure, runId: string): ErrorRecord {
  switch (failure.name) {
    case 'CancelledFailure':
      return toErrorRecord(new RunCancelledError(runId));
    case 'TerminatedFailure':
      return toErrorRecord(new RunCancelledError(runId, `was terminated (${failure.message})`));
    case 'TimeoutFailure':
      return toErrorRecord(new RunTimeoutError(runId));
    default:
      return { name: failure.type || failure.name, message: failure.message };
  }
}

function unwrap(thrown: unknown): TemporalFailure {
  const failure = thrown as TemporalFailure;
  const isWrapper = ['ActivityFailure', 'ChildWorkflowFailure', 'WorkflowFailedError'].includes(failure.name);
  return isWrapper && failure.cause ? failure.cause : failure;
}
