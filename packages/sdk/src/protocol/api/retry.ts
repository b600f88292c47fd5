import { type Duration, toMilliseconds } from '../util/duration.js';

export interface RetryOptions {
  /** Counts the first attempt. By default 3 for a tool, and 5 for each model. */
  maxAttempts?: number;
  /** @default 'exponential' */
  backoff?: 'fixed' | 'linear' | 'exponential';
  /** @default '1s' */
  initialDelay?: Duration;
  /** The longest backoff. If set, it also caps a provider's `Retry-After`. @default '1m' */
  maxDelay?: Duration;
  /** The fraction by which a delay may be shortened at random; `true` is the default. @default 0.2 */
  jitter?: boolean | number;
}

// Recorded runs depend on these two: a run that made a third attempt must make it again on replay.
export const DEFAULT_TOOL_ATTEMPTS = 3;
export const DEFAULT_MODEL_ATTEMPTS = 5;

const MAX_RETRY_AFTER_MS = 5 * 60_000;

/**
 * How long to wait after the given number of failures.
 *
 * @param random In [0, 1).
 */
export function retryDelayMs(
  retry: RetryOptions,
  failures: number,
  random: number,
  retryAfterMs = 0,
): number {
  const { backoff = 'exponential', initialDelay = 1_000, maxDelay, jitter = true } = retry;
  const capMs = maxDelay === undefined ? undefined : toMilliseconds(maxDelay, 'retry.maxDelay');
  const initialMs = toMilliseconds(initialDelay, 'retry.initialDelay');
  const factor = { fixed: 1, linear: failures, exponential: 2 ** Math.min(failures - 1, 50) }[backoff];
  const backoffMs = Math.min(initialMs * factor, capMs ?? Math.max(initialMs, 60_000));
  const spread = jitter === true ? 0.2 : Number(jitter);
  return Math.ceil(
    Math.max(backoffMs * (1 - spread * random), Math.min(retryAfterMs, capMs ?? MAX_RETRY_AFTER_MS)),
  );
}
