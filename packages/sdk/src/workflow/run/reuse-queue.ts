import { afterOtherBranches } from '../execution/next-pass.js';

/**
 * Hands a retry the results of the failed try in the order in which they first came, so that a race has the
 * same winner and what is gathered has the same order. Steps that must really run go last.
 */
export class ReuseQueue {
  readonly #waiting: { rank: number; release(): void }[] = [];
  #isPumping = false;

  turnOf(rank = Infinity): Promise<void> {
    const turn = new Promise<void>((release) => this.#waiting.push({ rank, release }));
    if (!this.#isPumping) void this.#pump();
    return turn;
  }

  async #pump(): Promise<void> {
    this.#isPumping = true;
    while (this.#waiting.length > 0) {
      await afterOtherBranches();
      const next = this.#waiting.reduce((first, each) => (each.rank < first.rank ? each : first));
      const count = next.rank === Infinity ? Infinity : 1;
      for (const { release } of this.#waiting.splice(this.#waiting.indexOf(next), count)) release();
    }
    this.#isPumping = false;
  }
}
