import type { MetricInfo } from '../../experiments/results.js';
import { formatDifference, formatNumber } from '../format.js';
import type { Comparison } from '../summary.js';
import { verdictOf } from '../wording.js';
import { colourOf, type Markup, markup } from './markup.js';

// Each plot is one row of a table, placed in percent so that it takes any width and its text keeps its size.
// The row states the same figures in words, so screen readers skip the plots.

export interface Scale {
  low: number;
  high: number;
}

const percentOf = (value: number, { low, high }: Scale): number => ((value - low) / (high - low)) * 100;
const at = (value: number, scale: Scale): string => `${percentOf(value, scale).toFixed(2)}%`;

/** The next round number away from zero. */
function roundOut(value: number): number {
  if (value === 0) return 0;
  const power = 10 ** Math.floor(Math.log10(Math.abs(value)));
  const step = [1, 1.5, 2, 3, 4, 5, 6, 8].find((each) => each * power >= Math.abs(value)) ?? 10;
  return Math.sign(value) * step * power;
}

/** Holds zero, so that the bars' lengths compare, and for a score 1, so that half marks fill half a bar. */
export function meanScale(means: number[], { unit }: MetricInfo): Scale {
  const [low, high] = [roundOut(Math.min(0, ...means)), roundOut(Math.max(unit ? 0 : 1, ...means))];
  return { low, high: low === high ? 1 : high };
}

/** Has zero in the middle. */
export function differenceScale(comparisons: Comparison[]): Scale {
  const ends = comparisons.flatMap(({ difference = 0, interval }) => [
    difference,
    interval?.low ?? 0,
    interval?.high ?? 0,
  ]);
  const reach = roundOut(Math.max(0, ...ends.map(Math.abs))) || 1;
  return { low: -reach, high: reach };
}

export function meanBar(mean: number, scale: Scale, variant: number): Markup {
  const width = Math.abs(percentOf(mean, scale) - percentOf(0, scale)).toFixed(2);
  return markup`<svg class="plot ${colourOf(variant)}" height="28" aria-hidden="true">
    <rect class="track" y="9" width="100%" height="10" rx="3"/>
    <rect class="bar" x="${at(Math.min(0, mean), scale)}" y="9" width="${width}%" height="10" rx="3"/>
  </svg>`;
}

export function meanAxis({ low, high }: Scale, metric: MetricInfo): Markup {
  return markup`<svg class="plot axis" height="16" aria-hidden="true">
    <text y="12">${formatNumber(low, metric)}</text>
    <text x="100%" y="12" text-anchor="end">${formatNumber(high, metric)}</text>
  </svg>`;
}

export function forestRow(comparison: Comparison, scale: Scale): Markup {
  const { difference, interval } = comparison;
  const ends = interval && [at(interval.low, scale), at(interval.high, scale)];
  return markup`<svg class="plot forest ${verdictOf(comparison).tone}" height="44" aria-hidden="true">
    <line class="edge" y2="44"/><line class="edge" x1="100%" x2="100%" y2="44"/>
    <line class="zero" x1="50%" x2="50%" y2="44"/>
    ${ends && markup`<line class="whisker" x1="${ends[0]}" x2="${ends[1]}" y1="22" y2="22"/>`}
    ${ends?.map((x) => markup`<line class="whisker" x1="${x}" x2="${x}" y1="18" y2="26"/>`)}
    ${difference !== undefined && markup`<circle cx="${at(difference, scale)}" cy="22" r="5"/>`}
  </svg>`;
}

export function forestAxis({ low, high }: Scale, metric: MetricInfo): Markup {
  const [left, right] = metric.better === 'higher' ? ['worse', 'better'] : ['better', 'worse'];
  return markup`<svg class="plot axis" height="16" aria-hidden="true">
    <text y="12">${formatDifference(low, metric)} ${left}</text>
    <text x="50%" y="12" text-anchor="middle">0</text>
    <text x="100%" y="12" text-anchor="end">${right} ${formatDifference(high, metric)}</text>
  </svg>`;
}
