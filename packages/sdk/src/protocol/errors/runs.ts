import { PerdureError } from './base.js';

/** The run was cancelled, or terminated through Temporal. */
export class RunCancelledError extends PerdureError {
  override name = 'RunCancelledError';
  constructor(
    readonly runId: string,
    how = 'was cancelled',
  ) {
    super(`Run "${runId}" ${how}.`);
  }
}

/** The run was still open when its `timeout` ran out. `retry()` goes on from there. */
export class RunTimeoutError extends PerdureError {
  override name = 'RunTimeoutError';
  constructor(readonly runId: string) {
    super(`Run "${runId}" did not finish within its timeout.`);
  }
}

/** A schedule's id belongs to another definition, or its trigger started no run in time. */
export class ScheduleError extends PerdureError {
  override name = 'ScheduleError';
  constructor(
    readonly scheduleId: string,
    problem: string,
  ) {
    super(`The schedule "${scheduleId}" ${problem}`);
  }
}

export class ScheduleNotFoundError extends PerdureError {
  override name = 'ScheduleNotFoundError';
  constructor(readonly scheduleId: string) {
    super(`There is no schedule "${scheduleId}". Check the id and the namespace.`);
  }
}

export class RunNotFoundError extends PerdureError {
  override name = 'RunNotFoundError';
  constructor(readonly runId: string) {
    super(`There is no run "${runId}". Check the id and the namespace; a closed run expires with retention.`);
  }
}

/** The id belongs to a run of another definition. */
export class RunConflictError extends PerdureError {
  override name = 'RunConflictError';
  constructor(
    readonly runId: string,
    readonly existingName: string,
  ) {
    super(`The id "${runId}" already belongs to a run of "${existingName}". Choose another id.`);
  }
}

/** The call does not fit the run's status, such as `resume()` on a run that is not interrupted. */
export class RunStatusError extends PerdureError {
  override name = 'RunStatusError';
  constructor(
    readonly runId: string,
    readonly status: string,
    action: string,
    needs: string,
  ) {
    super(`Cannot ${action} run "${runId}": it is ${status}, and must be ${needs}.`);
  }
}

/** A run has no handler for a query, or the handler threw. */
export class QueryError extends PerdureError {
  override name = 'QueryError';
}

export class HistoryExpiredError extends PerdureError {
  override name = 'HistoryExpiredError';
  constructor(readonly runId: string) {
    super(
      `Part of the history of run "${runId}" is past the namespace's retention and is gone. ` +
        'Raise the retention to keep histories longer.',
    );
  }
}

export class InvalidCursorError extends PerdureError {
  override name = 'InvalidCursorError';
  constructor(readonly runId: string) {
    super(`The cursor is not one of run "${runId}". Pass an event's cursor unchanged, or none.`);
  }
}
