import { userItem } from '../../protocol/api/messages.js';
import { previewText } from '../../protocol/api/previews.js';
import { DEFAULT_MODEL_ATTEMPTS, type RetryOptions } from '../../protocol/api/retry.js';
import type { Spend } from '../../protocol/api/usage.js';
import { InvalidOutputError, ModelCallError } from '../../protocol/errors/index.js';
import { fromErrorRecord, toErrorRecord } from '../../protocol/stored/error-record.js';
import type { AgentRef } from '../../protocol/stored/run-records.js';
import {
  type AttemptFailure,
  attemptIdOf,
  MODEL_ACTIVITY,
  type ModelRequest,
  type ModelResult,
} from '../../protocol/stored/step-records.js';
import type { Verdict } from '../../protocol/util/schema.js';
import { workerInfo } from '../execution/worker-info.js';
import type { Run } from '../run/run.js';
import type { Step } from '../run/step.js';
import { ANY_WORKER, type AttemptOutcome, runActivity, withRetries } from './attempts.js';
import type { Context, Transcript } from './transcript.js';

/** How often a model may correct an answer that failed its schema. */
const MAX_CORRECTIONS = 2;

/** The worker holds each attempt to the model's own timeouts. This only bounds them. */
const ATTEMPT_TIMEOUT = '24h';

/** After this long in a rate-limited model's queue, the run asks whether the queue is still served. */
const QUEUE_TIMEOUT = '15m';

export interface ModelCall {
  models: readonly string[];
  agent?: AgentRef;
  transcript: Transcript;
  identity: unknown;
  retry?: RetryOptions;
  /** Judges an answer that has to pass a schema. */
  judge?: (result: ModelResult) => Promise<Verdict>;
}

export interface ModelAnswer {
  result: ModelResult;
  /** What `judge` made of it. */
  value?: unknown;
  /** The spend of all attempts. */
  spend: Spend;
  /** Absent for an answer that an earlier execution got. */
  stepNumber?: number;
}

/** Gets one answer, through retries, fallbacks and corrections, and appends it to the transcript. */
export async function callModel(run: Run, call: ModelCall): Promise<ModelAnswer> {
  const { models, transcript, identity, judge } = call;
  let answer: ModelAnswer | undefined;
  const result = await run.step({ kind: 'model', name: models[0]!, identity }, async (step) => {
    try {
      answer = await answerWithCorrections(run, step, call);
      return answer.result;
    } catch (error) {
      // What the user saw before stopping it is part of the conversation.
      const text = step.isCancelled && previewText(step.partial ?? []);
      if (text) transcript.append({ message: { role: 'assistant', content: [{ type: 'text', text }] } });
      throw error;
    }
  });
  if (answer) return answer;

  transcript.appendAnswer(result);
  const verdict = result.tentative && (await judge?.(result));
  if (verdict?.issues) throw new InvalidOutputError(`model "${models[0]}"`, verdict.issues);
  return { result, value: verdict?.value, spend: result.spend };
}

async function answerWithCorrections(run: Run, step: Step, call: ModelCall): Promise<ModelAnswer> {
  const { transcript, judge } = call;
  const { number } = step.header;
  const ask = asker(run, step, call);
  for (let corrections = 0; ; corrections++) {
    const { result, attemptId, model } = await ask(() => transcript.context());
    transcript.appendAnswer(result, attemptId);
    if (!result.tentative) return { result, spend: step.spend, stepNumber: number };

    const verdict = await judge!(result);
    const error = verdict.issues && new InvalidOutputError(`model "${model}"`, verdict.issues);
    await run.outbox.record({ type: 'verdict', number, error: error && toErrorRecord(error) });
    if (!verdict.issues) return { result, value: verdict.value, spend: step.spend, stepNumber: number };
    if (corrections === MAX_CORRECTIONS) throw error;
    const problems = verdict.issues.map(({ path, message }) => `- ${path ? `${path}: ` : ''}${message}`);
    transcript.append(
      userItem(
        ['Your answer does not match the schema:', ...problems, 'Answer again, with the JSON alone.'].join(
          '\n',
        ),
      ),
    );
  }
}

/** Returns a function that gets one answer from the first model that has one. A model that failed stays skipped. */
export function asker(
  run: Run,
  step: Step,
  { models, retry, agent }: Pick<ModelCall, 'models' | 'retry' | 'agent'>,
): (context: () => Context) => Promise<{ result: ModelResult; attemptId: string; model: string }> {
  const policy = { ...retry, maxAttempts: retry?.maxAttempts ?? DEFAULT_MODEL_ATTEMPTS };
  const remaining = [...models];
  let attempt = 0;

  async function attemptOnce(
    model: string,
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
      ...run.conditions,
      ...context,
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
    for (;;) {
      const model = remaining[0]!;
      const outcome = await withRetries(run, step, policy, (wasBlocked) =>
        attemptOnce(model, context(), wasBlocked),
      );
      if (!outcome.failure) {
        step.addSpend(outcome.result.spend);
        return { result: outcome.result, attemptId: attemptIdOf({ step: step.header, attempt }), model };
      }
      remaining.shift();
      // Only a provider's failure is a reason to fall back. A wrong name or a missing price must be seen.
      const error = errorOf(model, outcome.failure);
      if (remaining.length === 0 || !(error instanceof ModelCallError)) throw error;
    }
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
