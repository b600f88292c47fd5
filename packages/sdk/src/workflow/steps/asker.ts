import { DEFAULT_MODEL_ATTEMPTS, type RetryOptions } from '../../protocol/api/retry.js';
import { ModelCallError } from '../../protocol/errors/index.js';
import { fromErrorRecord } from '../../protocol/stored/error-record.js';
import type { Refusal } from '../../protocol/stored/reductions.js';
import {
  type AttemptFailure,
  attemptIdOf,
  MODEL_ACTIVITY,
  type ModelRequest,
  type ModelResult,
} from '../../protocol/stored/step-records.js';
import { workerInfo } from '../execution/worker-info.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';
import { ANY_WORKER, type AttemptOutcome, runActivity, withRetries } from './attempts.js';
import type { Context } from './transcript.js';

/** The worker holds each attempt to the model's own timeouts. This only bounds them. */
const ATTEMPT_TIMEOUT = '24h';

/** After this long in a rate-limited model's queue, the run asks whether the queue is still served. */
const QUEUE_TIMEOUT = '15m';

export interface Asking extends Pick<ModelRequest, 'agent' | 'compactsAfter' | 'isLast'> {
  models: readonly string[];
  retry?: RetryOptions;
  /** Compacts the conversation, because a model has refused it so many times. */
  compact?: (count: number) => Promise<unknown>;
  /** Called when a content filter refuses a request. */
  onFiltered?: () => void;
}

/** A request that is still to be tried. */
type Candidate = Pick<ModelRequest, 'model' | 'recovery' | 'pieceBytes'> & { compactions?: number };

/**
 * Returns a function that gets one answer from the first model that has one. A model that failed stays skipped.
 *
 * A worker whose request is refused proposes a plainer one. One that loses no content is tried at once, and any
 * other after the remaining models have had their turn.
 */
export function asker(
  run: Run,
  step: Step,
  { models, retry, agent, compactsAfter, isLast, compact, onFiltered }: Asking,
): (context: () => Context) => Promise<{ result: ModelResult; attemptId: string; model: string }> {
  const policy = { ...retry, maxAttempts: retry?.maxAttempts ?? DEFAULT_MODEL_ATTEMPTS };
  const remaining = models.map((model): Candidate => ({ model }));
  let attempt = 0;

  async function attemptOnce(
    { model, recovery, pieceBytes }: Candidate,
    context: Context,
    wasBlocked: boolean,
  ): Promise<AttemptOutcome<ModelResult>> {
    await run.ledger.admitCall();
    const mustBePriced = run.ledger.countsDollars || undefined;
    const request: ModelRequest = {
      step: step.header,
      attempt: ++attempt,
      model,
      agent,
      mustBePriced,
      trace: run.trace,
      isKnown: (!agent && workerInfo().models.includes(model)) || undefined,
      compactsAfter,
      isLast,
      recovery,
      ...run.conditions,
      ...context,
      pieceBytes: pieceBytes ?? context.pieceBytes,
    };
    const taskQueue = run.execution.worker.queueOf(model);
    return runActivity(run, step, MODEL_ACTIVITY, request, {
      startToCloseTimeout: ATTEMPT_TIMEOUT,
      ...(wasBlocked && ANY_WORKER),
      // An eager activity would pass the queue's rate limit by.
      ...(taskQueue && { taskQueue, allowEagerDispatch: false, scheduleToStartTimeout: QUEUE_TIMEOUT }),
    });
  }

  return async (context) => {
    for (let error: Error | undefined; ;) {
      const candidate = remaining.shift()!;
      const { model, recovery, compactions } = candidate;
      if (compactions) await compact?.(compactions);
      const outcome = await withRetries(run, step, policy, (wasBlocked) =>
        attemptOnce(candidate, context(), wasBlocked),
      );
      if (!outcome.failure) {
        step.addSpend(outcome.result.spend);
        remaining.unshift({ model });
        return { result: outcome.result, attemptId: attemptIdOf({ step: step.header, attempt }), model };
      }

      const { failure } = outcome;
      const { refusal } = failure;
      // What is wrong with the user's request shows in its own refusal, and not in those of the plainer ones.
      if (!recovery || !refusal || (refusal.isFiltered && !recovery.isFiltered))
        error = errorOf(model, failure);
      // Only a provider's failure is a reason to fall back. A wrong name or a missing price must be seen.
      if (error && !(error instanceof ModelCallError)) throw error;
      // What a content filter has refused goes to no other model.
      if (refusal?.isFiltered) {
        remaining.length = 0;
        onFiltered?.();
      }
      const next = refusal && candidateAfter(candidate, refusal);
      if (next) remaining.splice(refusal.isLossy ? remaining.length : 0, 0, next);
      if (remaining.length === 0) throw error ?? errorOf(model, failure);
    }
  };
}

function candidateAfter(
  { model, recovery }: Candidate,
  { next, pieceBytes }: Refusal,
): Candidate | undefined {
  if (!next && !pieceBytes) return undefined;
  return {
    model,
    recovery: next,
    pieceBytes,
    compactions: next?.compactions === recovery?.compactions ? undefined : next?.compactions,
  };
}

function errorOf(model: string, { kind, error }: AttemptFailure): Error {
  if (kind !== 'lost' && kind !== 'handed-over') return fromErrorRecord(error);
  return new ModelCallError(
    `Model "${model}" lost its worker again and again: ${error.message}`,
    model,
    'incomplete',
  );
}
