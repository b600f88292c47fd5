import {
  type Attributes,
  type Counter,
  type Histogram,
  type MeterProvider,
  metrics,
} from '@opentelemetry/api';
import type { Spend } from '../protocol/api/usage.js';
import { SCOPE } from './tracing.js';

/** `rejected` is a model's call that never ran, since it named no tool or failed the tool's schema. */
export type CallStatus = 'success' | 'error' | 'cancelled' | 'rejected';

/** Names can be made at run time, by factories and MCP servers. Names past this many are counted as `other`. */
const MAX_LABEL_VALUES = 200;

const SECONDS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120, 300, 600];

class Instruments {
  readonly #values = new Map<string, Set<string>>();
  readonly #counters: Record<keyof typeof COUNTERS, Counter>;
  readonly #histograms: Record<keyof typeof HISTOGRAMS, Histogram>;

  constructor(provider: MeterProvider) {
    const meter = provider.getMeter(SCOPE);
    this.#counters = mapValues(COUNTERS, (name, description) => meter.createCounter(name, { description }));
    this.#histograms = mapValues(HISTOGRAMS, (name, description) =>
      meter.createHistogram(name, { description, advice: { explicitBucketBoundaries: SECONDS } }),
    );
  }

  add(name: keyof typeof COUNTERS, amount: number, labels: Record<string, string>): void {
    this.#counters[name].add(amount, this.#bounded(labels));
  }

  time(name: keyof typeof HISTOGRAMS, seconds: number | undefined, labels: Record<string, string>): void {
    if (seconds !== undefined) this.#histograms[name].record(seconds, this.#bounded(labels));
  }

  #bounded(labels: Record<string, string>): Attributes {
    return mapValues(labels, (label, value) => {
      const seen = this.#values.get(label) ?? new Set();
      if (seen.size < MAX_LABEL_VALUES) this.#values.set(label, seen.add(value));
      return seen.has(value) ? value : 'other';
    });
  }
}

const COUNTERS = {
  ai_model_calls_total: 'Attempts at a model call.',
  ai_model_tokens_total: 'Tokens in and out, those of failed attempts included.',
  ai_model_cache_tokens_total: "The input tokens that were read from or written to the provider's cache.",
  ai_model_reasoning_tokens_total: 'The output tokens that were reasoning.',
  ai_model_cost_usd_total: 'US dollars spent on priced models, on failed attempts too.',
  ai_model_unpriced_calls_total: 'Attempts whose cost is unknown, and missing from ai_model_cost_usd_total.',
  ai_model_estimated_calls_total: 'Attempts whose tokens and cost are estimates.',
  ai_tool_calls_total: 'Attempts at a tool call.',
};

const HISTOGRAMS = {
  ai_model_duration_seconds: 'How long an attempt at a model call took.',
  ai_model_first_token_seconds: 'How long a model took to send its first token.',
  ai_tool_duration_seconds: 'How long an attempt at a tool call took.',
};

const instruments = new WeakMap<MeterProvider, Instruments>();
let served: MeterProvider | undefined;

/** Names the provider behind the metrics port. It is fed even where the app's own is the global one. */
export function feedProvider(provider: MeterProvider | undefined): void {
  served = provider;
}

export function countModelCall(
  labels: { workflow: string; model: string; provider: string; model_id: string },
  call: { status: CallStatus; seconds: number; firstTokenSeconds?: number; spend?: Spend },
): void {
  const { status, seconds, firstTokenSeconds, spend } = call;
  for (const each of allInstruments()) {
    each.add('ai_model_calls_total', 1, { ...labels, status });
    each.time('ai_model_duration_seconds', seconds, { ...labels, status });
    each.time('ai_model_first_token_seconds', firstTokenSeconds, labels);
    if (!spend) continue;
    const { usage, costUsd } = spend;
    each.add('ai_model_tokens_total', usage.inputTokens, { ...labels, type: 'input' });
    each.add('ai_model_tokens_total', usage.outputTokens, { ...labels, type: 'output' });
    each.add('ai_model_cache_tokens_total', usage.cacheReadTokens, { ...labels, type: 'read' });
    each.add('ai_model_cache_tokens_total', usage.cacheWriteTokens, { ...labels, type: 'write' });
    each.add('ai_model_reasoning_tokens_total', usage.reasoningTokens, labels);
    each.add('ai_model_estimated_calls_total', usage.estimatedCalls, labels);
    each.add('ai_model_unpriced_calls_total', usage.unpricedCalls, labels);
    if (usage.unpricedCalls === 0) each.add('ai_model_cost_usd_total', costUsd, labels);
  }
}

export function countToolCall(
  labels: { workflow: string; tool: string; status: CallStatus },
  seconds?: number,
): void {
  for (const each of allInstruments()) {
    each.add('ai_tool_calls_total', 1, labels);
    each.time('ai_tool_duration_seconds', seconds, labels);
  }
}

/** Looked up for each call, since an instrument made before a provider is registered never records. */
function allInstruments(): Instruments[] {
  const global = metrics.getMeterProvider();
  return [...new Set([global, served ?? global])].map((provider) => {
    if (!instruments.has(provider)) instruments.set(provider, new Instruments(provider));
    return instruments.get(provider)!;
  });
}

function mapValues<Key extends string, Value>(
  record: Record<Key, string>,
  change: (key: string, value: string) => Value,
): Record<Key, Value> {
  const entries = Object.entries<string>(record).map(([key, value]) => [key, change(key, value)]);
  return Object.fromEntries(entries);
}
