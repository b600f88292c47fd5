import { setTimeout as sleep } from 'node:timers/promises';

/** Waits for a condition, and gives whether it came true in time. */
export async function until(condition: () => unknown, timeoutMs: number): Promise<boolean> {
  for (const deadline = Date.now() + timeoutMs; !condition(); await sleep(25)) {
    if (Date.now() > deadline) return false;
  }
  return true;
}
