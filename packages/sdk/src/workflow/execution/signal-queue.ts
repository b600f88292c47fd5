import { unpack } from '../../protocol/stored/pack.js';
import type { Carried } from '../../protocol/stored/run-records.js';
import { afterOtherBranches } from './wait.js';

/** The users' signals that have come, and that no code has waited for yet. */
export class SignalQueue {
  /** Set while a signal is on its way to the code that waited for it. */
  #isHandingOver = false;

  /** @param unread Names with packed payloads, oldest first. */
  constructor(readonly unread: Carried['signals'] = []) {}

  has(name: string): boolean {
    return this.unread.some(([each]) => each === name);
  }

  /** The code that got the last signal may be about to end the run, so the next one stays until it has come to rest. */
  canTake(name: string): boolean {
    return !this.#isHandingOver && this.has(name);
  }

  take(name: string): unknown {
    const oldest = this.unread.findIndex(([each]) => each === name);
    const payload = unpack(this.unread.splice(oldest, 1)[0]![1]);
    this.#isHandingOver = true;
    void afterOtherBranches().then(() => (this.#isHandingOver = false));
    return payload;
  }
}
