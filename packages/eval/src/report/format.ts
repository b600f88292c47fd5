import { type Spend, toPlainJson, totalTokens } from '@perdure/sdk/internal';
import { plural } from '@perdure/sdk/internal/cli';
import type { MetricInfo } from '../experiments/results.js';

/** Controls other than line feeds and tabs, and the marks that break or reorder a line. */
const INVISIBLE = /(?![\n\t])[\p{Cc}\u2028\u2029\u202A-\u202E\u2066-\u2069]/gu;

/** Spells out what would hide or reorder text. The escapes are JSON's own. */
export function visible(text: string): string {
  return text
    .replaceAll('\r\n', '\n')
    .replace(INVISIBLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export const formatCount = (count: number): string => count.toLocaleString('en-US');

/** In the metric's unit. Only zero shows as zero. */
export function formatNumber(value: number, { unit }: Pick<MetricInfo, 'unit'>, digits = 3): string {
  const isSeconds = unit === 'ms' && Math.abs(value) >= 1_000;
  const size = Math.abs(value) / (isSeconds ? 1_000 : 1);
  const wholeDigits = Math.floor(Math.log10(Math.max(1, size))) + 1;
  const text =
    size !== 0 && (size < 1e-7 || size >= 1e9)
      ? size.toExponential(digits - 1)
      : size.toLocaleString('en-US', { maximumSignificantDigits: Math.max(digits, wholeDigits) });
  const suffix = unit === 'ms' ? (isSeconds ? 's' : 'ms') : '';
  return `${value < 0 ? '-' : ''}${unit === 'usd' ? '$' : ''}${text}${suffix}`;
}

export function formatDifference(value: number, metric: MetricInfo): string {
  return `${value > 0 ? '+' : ''}${formatNumber(value, metric)}`;
}

/** A value and its limit. A value that misses the limit gets the digits that show it. */
export function formatAgainst(value: number, limit: number, metric: MetricInfo, holds: boolean): string[] {
  const at = (digits: number): string[] => [value, limit].map((each) => formatNumber(each, metric, digits));
  let digits = 3;
  while (digits < 15 && (at(digits)[1] !== at(15)[1] || (!holds && at(digits)[0] === at(digits)[1])))
    digits++;
  return at(digits);
}

/** An estimate has a `~`, and an unknown price never shows as zero. */
export function formatCost({ usage, costUsd }: Spend): string {
  const amount = costUsd >= 1 ? `$${costUsd.toFixed(2)}` : formatNumber(costUsd, { unit: 'usd' });
  const cost = `${usage.estimatedCalls > 0 ? '~' : ''}${amount}`;
  if (usage.unpricedCalls === 0) return cost;
  return costUsd > 0 ? `${cost} + unpriced` : 'unpriced';
}

export function formatTokens({ usage }: Spend): string {
  return `${usage.estimatedCalls > 0 ? '~' : ''}${plural(totalTokens(usage), 'token')}`;
}

/** The start of a text, and how many characters of it are left out. */
export interface Excerpt {
  text: string;
  omitted: number;
  isJson: boolean;
}

/** Text as it is, and anything else as JSON. */
export function excerptOf(value: unknown, length: number, indent?: number): Excerpt {
  const isJson = typeof value !== 'string';
  const whole = isJson ? JSON.stringify(toPlainJson(value), undefined, indent) : value;
  const end = (whole.codePointAt(length - 1) ?? 0) > 0xffff ? length - 1 : length;
  // A slice would keep the whole text in memory.
  const text = Buffer.from(whole.slice(0, end)).toString();
  return { text, omitted: whole.length - text.length, isJson };
}
