import { InvalidInputError } from '../errors/index.js';

/** Milliseconds, or text such as `'30s'`, `'1.5h'` or `'2 days'`. */
export type Duration = number | string;

const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1_000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** Temporal refuses longer timers. */
const MAX_MS = 100 * 365 * 86_400_000;

export function toMilliseconds(duration: Duration, subject: string): number {
  const ms = typeof duration === 'string' ? parse(duration) : duration;
  if (typeof ms === 'number' && ms >= 0 && ms <= MAX_MS) return Math.ceil(ms);
  const shown = typeof duration === 'object' ? 'An object' : `"${String(duration)}"`;
  const message = `${shown} is no duration. Give milliseconds, or text such as '30s', '5m' or '2d'.`;
  throw new InvalidInputError(subject, [{ path: '', message }]);
}

export function optionalMilliseconds(duration: Duration | undefined, subject: string): number | undefined {
  return duration === undefined ? undefined : toMilliseconds(duration, subject);
}

function parse(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  return Math.round(Number(amount) * (UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? Number.NaN));
}
