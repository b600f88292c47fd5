import {
  experimental_streamLanguageModelCall,
  type ModelMessage,
  Output,
  ToolChoiceViolationError,
  type ToolSet,
} from 'ai';
import { following, raceAbort, startTimer } from '../../connection/abort.js';
import type { CallSetup } from '../../protocol/stored/step-records.js';
import { toMilliseconds } from '../../protocol/util/duration.js';
import type { AnswerBuilder } from './answer-builder.js';
import { classifyError, type ModelFailure, modelFailure, wasDropped } from './classify-error.js';
import { type Ending, endingOf } from './endings.js';
import type { RegisteredModel } from './model-entry.js';
import { fromPortableSchema } from './model-schema.js';

export interface Asking {
  model: RegisteredModel;
  setup: CallSetup;
  messages: ModelMessage[];
  tools: ToolSet;
  /** Allows no tool. */
  isLast?: boolean;
  signal: AbortSignal;
  warn(message: string): void;
}

/**
 * Makes one request, with no retries, and feeds the answer to the builder. Returns a failure unless the
 * provider itself finished the answer.
 *
 * @returns A failure has `mayBeBilled` unless the provider refused the request or never got it.
 */
export async function streamAnswer(
  { model, setup, messages, tools, isLast, signal, warn }: Asking,
  answer: AnswerBuilder,
): Promise<Ending | (ModelFailure & { mayBeBilled: boolean })> {
  const {
    timeout = model.timeout ?? '30m',
    idleTimeout = model.idleTimeout ?? '3m',
    ...settings
  } = setup.settings ?? {};
  const controller = following(signal);
  const timeOut = (ms: number, detail: string): NodeJS.Timeout =>
    startTimer(() => controller.abort(new TimedOut(`${detail} ${ms} ms`)), ms);
  const total = timeOut(toMilliseconds(timeout, 'timeout'), 'its answer took longer than');
  const idle = timeOut(toMilliseconds(idleTimeout, 'idleTimeout'), 'it sent nothing for');
  let hasResponded = false;

  async function read(): Promise<void> {
    const { stream } = await experimental_streamLanguageModelCall({
      ...settings,
      model: model.model,
      instructions: setup.instructions || undefined,
      messages,
      allowSystemInMessages: true,
      tools,
      output: setup.output && Output.object({ schema: fromPortableSchema(setup.output) }),
      ...(isLast && { toolChoice: 'none' }),
      // They show a provider's keep-alives. The gateway sends none, and would send every chunk twice.
      includeRawChunks: model.provider !== 'gateway' || undefined,
      abortSignal: controller.signal,
    });
    hasResponded = true;
    const errors: unknown[] = [];
    // Reading goes on after an error, since the usage may still follow.
    for await (const part of stream) {
      if (controller.signal.aborted) return;
      idle.refresh();
      if (part.type === 'error') errors.push(part.error);
      else if (part.type === 'model-call-start')
        for (const warning of part.warnings) warn(JSON.stringify(warning));
      else answer.add(part);
    }
    const [error] = errors;
    // An answer that was cut short could not make the call that was asked for. The AI SDK withholds calls that were not.
    const isExcused =
      ToolChoiceViolationError.isInstance(error) &&
      (isLast || ['length', 'content-filter'].includes(error.finishReason));
    if (isExcused) answer.end!.finishReason = error.finishReason;
    else if (errors.length > 0) throw error;
  }

  try {
    await raceAbort(read(), controller.signal);
    const { finishReason = 'interrupted', rawFinishReason } = answer.end ?? {};
    const ending = endingOf(model.provider, finishReason, rawFinishReason);
    if (ending) return ending;
    const isCut =
      finishReason === 'interrupted' || (finishReason === 'other' && rawFinishReason === undefined);
    const detail = isCut
      ? 'the stream ended before the provider finished it'
      : `it ended with ${rawFinishReason ?? 'an error'}`;
    const refused = isCut && answer.content.length > 0 ? undefined : ({ isSilent: true } as const);
    return { ...modelFailure(model.name, 'incomplete', detail), refused, mayBeBilled: true };
  } catch (error) {
    if (error instanceof TimedOut)
      return { ...modelFailure(model.name, 'timeout', error.message), mayBeBilled: true };
    const failure = classifyError(model.name, error);
    const wasRefused = !hasResponded || (answer.content.length === 0 && !failure.isRetryable);
    const mayBeBilled =
      signal.aborted ||
      !wasRefused ||
      wasDropped(error) ||
      ['timeout', 'incomplete'].includes(failure.error.reason);
    // What broke in mid-answer was no refusal of the request.
    return {
      ...failure,
      mayBeBilled,
      refused: failure.refused?.isSilent && answer.content.length > 0 ? undefined : failure.refused,
    };
  } finally {
    clearTimeout(total);
    clearTimeout(idle);
    controller.abort();
  }
}

class TimedOut extends Error {}
