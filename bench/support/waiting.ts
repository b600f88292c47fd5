import { setTimeout as sleep } from 'node:timers/promises';

/** Rejects if `work` has not settled in time. `what` is the subject of that error. */
export function within<Value>(timeoutMs: number, what: string, work: Promise<Value>): Promise<Value> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`${what} took more than ${timeoutMs / 1_000} s.`)), timeoutMs);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Waits for a condition, and rejects if it has not come true in time. */
export async function until(timeoutMs: number, what: string, condition: () => unknown): Promise<void> {
  for (const deadline = Date.now() + timeoutMs; !(await condition()); await sleep(100)) {
    if (Date.now() > deadline) throw new Error(`${what} took more than ${timeoutMs / 1_000} s.`);
  }
}
