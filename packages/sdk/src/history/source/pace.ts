import { setTimeout } from 'node:timers/promises';

const FIRST_PAUSE_MS = 25;
const QUIET_PAUSE_MS = 1_000;

/** How often a process's quiet readers ask in all, however many they are. */
const QUIET_READS_PER_SECOND = 100;

/** Spaces out the plain reads of those who could get no long poll. */
export class Pace {
  #waiting = 0;

  /** @param round How many reads in a row have brought nothing new. */
  async wait(round: number, signal?: AbortSignal): Promise<void> {
    const longestMs = Math.max(QUIET_PAUSE_MS, (++this.#waiting * 1_000) / QUIET_READS_PER_SECOND);
    const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** round, longestMs) * (1 - Math.random() / 4);
    try {
      await setTimeout(pauseMs, undefined, { signal }).catch(() => signal!.throwIfAborted());
    } finally {
      this.#waiting--;
    }
  }
}
