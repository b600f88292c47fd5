import type { Budget } from '../errors/index.js';

export interface Usage {
  /** Includes the cache reads and writes. */
  inputTokens: number;
  /** Includes the reasoning. */
  outputTokens: number;
  cacheReadTokens: number;
  cacheWriteTokens: number;
  reasoningTokens: number;
  /** Calls to a model with no known price. Their tokens are counted; their cost is not. */
  unpricedCalls: number;
  /** Calls that were cut off or reported no usage. Their tokens are estimated from the text. */
  estimatedCalls: number;
}

export interface Spend {
  usage: Usage;
  costUsd: number;
}

export const NO_SPEND: Spend = {
  usage: {
    inputTokens: 0,
    outputTokens: 0,
    cacheReadTokens: 0,
    cacheWriteTokens: 0,
    reasoningTokens: 0,
    unpricedCalls: 0,
    estimatedCalls: 0,
  },
  costUsd: 0,
};

/** Something may have been spent, and nothing is known of it. */
export const UNKNOWN_SPEND: Spend = { usage: { ...NO_SPEND.usage, estimatedCalls: 1 }, costUsd: 0 };

export function addSpend(left: Spend, right: Spend = NO_SPEND): Spend {
  return combine(left, right, (a, b) => a + b);
}

export function subtractSpend(left: Spend, right: Spend = NO_SPEND): Spend {
  return combine(left, right, (a, b) => Math.max(0, a - b));
}

export function totalTokens({ inputTokens, outputTokens }: Usage): number {
  return inputTokens + outputTokens;
}

/** The tighter limit of each kind. */
export function tightest(left: Budget = {}, right: Budget = {}): Budget {
  const least = (a?: number, b?: number): number | undefined => (a === undefined ? b : Math.min(a, b ?? a));
  return {
    maxCostUsd: least(left.maxCostUsd, right.maxCostUsd),
    maxTokens: least(left.maxTokens, right.maxTokens),
  };
}

function combine(left: Spend, right: Spend, operate: (a: number, b: number) => number): Spend {
  const usage = { ...NO_SPEND.usage };
  for (const key of Object.keys(usage) as (keyof Usage)[]) {
    usage[key] = operate(left.usage[key], right.usage[key]);
  }
  return { usage, costUsd: operate(left.costUsd, right.costUsd) };
}
