import { copy } from '../../protocol/stored/pack.js';
import type { Journal, JournalEntry } from '../../protocol/stored/run-records.js';
import { afterOtherBranches } from '../execution/wait.js';
import { StepKeys } from './step-keys.js';
import type { Step } from './step.js';

/** What a run has done before: in the try that `retry()` goes on from, and before each `startOver()`. */
export class RunJournal {
  readonly keys = new StepKeys();
  /** The steps of earlier generations. */
  readonly #kept = new Map<string, JournalEntry>();
  readonly #emitted: Set<string>;
  readonly #waiting: { rank: number; release(): void }[] = [];
  #generation = 1;
  #lastRank: number;
  #isReleasing = false;

  constructor(
    private readonly failedTry?: Journal,
    private readonly mayStartOver = false,
  ) {
    this.#emitted = new Set(failedTry?.emitted);
    this.#lastRank = Object.keys(failedTry?.steps ?? {}).length;
  }

  /** Counts how often the run's code has been started in this execution. */
  get generation(): number {
    return this.#generation;
  }

  get isRepeating(): boolean {
    return this.failedTry !== undefined || this.#generation > 1;
  }

  nextGeneration(): void {
    this.#generation++;
  }

  entryOf(key: string): JournalEntry | undefined {
    return this.#kept.get(key) ?? this.failedTry?.steps[key];
  }

  /** Keeps a step that has ended, for the next generation. Without a `result` that runs it again. */
  keep({ header: { key, number, origin = number }, notes }: Step, result?: { output: unknown }): void {
    if (!this.mayStartOver) return;
    const finished = result && {
      outcome: copy(result, 'A result'),
      abandoned: notes.abandoned,
      rank: ++this.#lastRank,
    };
    this.#kept.set(key, { origin, ...(finished ?? { approved: notes.approved }) });
  }

  /** Returns the key of a custom event, or nothing if the run has emitted that event before. */
  claimEvent(packed: unknown): string | undefined {
    const key = this.keys.next(packed);
    if (this.#emitted.has(key)) return undefined;
    this.#emitted.add(key);
    return key;
  }

  /**
   * Releases steps in the order in which their results first came, so that a race has the same winner and what
   * is gathered has the same order. Steps that must really run go last.
   */
  waitFor({ rank = Infinity }: Partial<JournalEntry> = {}): Promise<void> {
    const released = new Promise<void>((release) => this.#waiting.push({ rank, release }));
    if (!this.#isReleasing) void this.#releaseAll();
    return released;
  }

  async #releaseAll(): Promise<void> {
    this.#isReleasing = true;
    while (this.#waiting.length > 0) {
      await afterOtherBranches();
      const next = this.#waiting.reduce((first, each) => (each.rank < first.rank ? each : first));
      const count = next.rank === Infinity ? Infinity : 1;
      for (const { release } of this.#waiting.splice(this.#waiting.indexOf(next), count)) release();
    }
    this.#isReleasing = false;
  }
}
