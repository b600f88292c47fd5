import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  sleep,
  workflowInfo,
} from '@temporalio/workflow';
import { RunTimeoutError } from '../../protocol/errors/index.js';
import { toErrorRecord, withoutStack } from '../../protocol/stored/error-record.js';
import { maybeRecord, toRecord } from '../../protocol/stored/records.js';
import type { Envelope, RunFailure } from '../../protocol/stored/run-records.js';
import type { Run } from './run.js';

/** Stops the run at its deadline as a cancel does. A timer, unlike Temporal's timeout, lets it clean up. */
export function stopAtDeadline(run: Run): void {
  const { envelope } = run.execution;
  if (envelope.timeoutMs === undefined) return;
  envelope.deadlineMs ??= workflowInfo().startTime.getTime() + envelope.timeoutMs;
  const leftMs = envelope.deadlineMs - Date.now();
  const due = leftMs > 0 ? sleep(leftMs, { summary: 'Run timeout' }) : Promise.resolve();
  void due.then(async () => {
    if (run.isCancelled) return;
    await run.outbox.record({ type: 'timed-out' }, 'The timeout', () => {
      // `retry()` would repeat a tool that was cut off, so one that must not run twice finishes.
      if (!run.isCancelled) run.lifecycle.makeGraceful();
      run.cancel();
    });
  });
}

/** A run that ends as cancelled, though nobody asked Temporal to cancel it, has timed out. */
export function failIfTimedOut(envelope: unknown, execution: Promise<unknown>): Promise<unknown> {
  if (maybeRecord<Envelope>(envelope)?.timeoutMs === undefined) return execution;
  const root = CancellationScope.current();
  return execution.catch((thrown: unknown) => {
    if (!(thrown instanceof CancelledFailure) || root.consideredCancelled) throw thrown;
    const error = withoutStack(toErrorRecord(new RunTimeoutError(workflowInfo().workflowId)));
    const details = [toRecord<Pick<RunFailure, 'error'>>({ error })];
    throw ApplicationFailure.create({ message: error.message, type: error.name, details });
  });
}
