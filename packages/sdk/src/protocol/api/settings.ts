import type { SystemModelMessage, ProviderMetadata, LanguageModelCallOptions } from 'ai';
import { amount, anything, type Check, count, duration, listOf, must, record, text } from '../util/checks.js';
import type { Duration } from '../util/duration.js';
import { fieldsOf } from '../util/values.js';

/** Text, or system messages when they need provider options such as prompt caching. */
export type Instructions = string | SystemModelMessage | SystemModelMessage[];

/** The AI SDK's call settings, less those that Perdure takes over: `maxRetries` and `abortSignal`. */
export interface CallSettings extends LanguageModelCallOptions {
  providerOptions?: ProviderMetadata;
  toolChoice?: 'auto' | 'none' | 'required' | { type: 'tool'; toolName: string };
  /** An agent's headers stay on the worker. The headers of `ctx.model` are recorded, so put no secret there. */
  headers?: Record<string, string | undefined>;
  /** For one attempt, in place of the model's own. */
  timeout?: Duration;
  /** The longest silence of the provider, in place of the model's own. */
  idleTimeout?: Duration;
}

const number = must('a number', Number.isFinite);

export const instructionsCheck = must(
  'text, or system messages',
  (value) => typeof value === 'string' || [value].flat().every((item) => fieldsOf(item).role === 'system'),
);

export const settingChecks: Record<keyof CallSettings, Check> = {
  maxOutputTokens: count,
  temperature: amount,
  topP: amount,
  topK: amount,
  presencePenalty: number,
  frequencyPenalty: number,
  stopSequences: listOf(text),
  seed: number,
  reasoning: anything,
  providerOptions: record,
  toolChoice: anything,
  headers: record,
  timeout: duration,
  idleTimeout: duration,
};
