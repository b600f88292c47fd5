import { type Spend, totalTokens } from '../../protocol/api/usage.js';
import type { ErrorRecord } from '../../protocol/errors/index.js';
import { toPlainJson } from '../../protocol/util/values.js';
import { shellWord } from './escape.js';
import { type Part, type Style, styled } from './output.js';

const STATUS_STYLES: Record<string, Style> = {
  completed: 'green',
  failed: 'red',
  denied: 'red',
  cancelled: 'dim',
  running: 'cyan',
};

export const formatStatus = (status: string): Part => styled(STATUS_STYLES[status] ?? 'yellow', status);

export const plural = (count: number, noun: string): string =>
  `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;

export function formatDuration(ms: number): string {
  if (ms < 1_000) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 60_000) return `${(ms / 1_000).toFixed(1)}s`;
  const [minutes, hours] = [Math.floor(ms / 60_000), Math.floor(ms / 3_600_000)];
  if (hours < 1) return `${minutes}m ${Math.floor(ms / 1_000) % 60}s`;
  return hours < 24 ? `${hours}h ${minutes % 60}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`;
}

export const formatTime = (time: number | Date): string => new Date(time).toISOString().replace(/\.\d+/, '');

/** Empty where nothing was spent. An estimate has a `~`, and an unknown price never shows as zero. */
export function formatSpend({ usage, costUsd }: Spend): string {
  const { estimatedCalls, unpricedCalls } = usage;
  if (totalTokens(usage) + estimatedCalls + unpricedCalls === 0) return '';
  const about = estimatedCalls > 0 ? '~' : '';
  const cost = `${about}$${costUsd.toFixed(costUsd < 0.01 ? 6 : 4)}`;
  const priced = unpricedCalls === 0 ? cost : costUsd > 0 ? `${cost} + unpriced` : 'unpriced';
  return `${about}${plural(totalTokens(usage), 'token')}, ${priced}`;
}

export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1).toWellFormed()}…` : text;
}

/** A value as JSON on one line. What someone is asked to approve is shown with no limit. */
export function formatValue(value: unknown, length = 100): string {
  return value === undefined ? '' : clip(JSON.stringify(toPlainJson(value)), length);
}

export const formatError = ({ name, message }: ErrorRecord): string => `${name}: ${message}`;

/** A `perdure run` command for the reader to copy. */
export function runCommand(verb: string, ...words: string[]): string {
  const options = words.some((word) => word.startsWith('-')) ? ['--'] : [];
  return ['perdure run', verb, ...options, ...words.map(shellWord)].join(' ');
}
