import type { LanguageModel } from 'ai';
import type { Duration } from '../util/duration.js';

/** In US dollars per million tokens. A cache rate that is left out is the input rate. */
export interface Price {
  input: number;
  output: number;
  cacheRead?: number;
  cacheWrite?: number;
}

export interface ModelConfig {
  model: LanguageModel;
  /** By default it is looked up in a table that ships with Perdure. */
  price?: Price;
  /** Holds across all workers of the task queue. Temporal enforces it. */
  rateLimit?: { requestsPerMinute: number };
  /** For one attempt. @default '30m' */
  timeout?: Duration;
  /** The longest silence of the provider, before its first token too. @default '3m' */
  idleTimeout?: Duration;
}

/** Any language model of the AI SDK, alone or with options. */
export type ModelEntry = LanguageModel | ModelConfig;
