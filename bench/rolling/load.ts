import { type Job, JOBS } from './jobs.js';
import type { RemoteClient } from './version.js';

const MAX_JOBS_IN_A_LANE = 10_000;

/** Keeps jobs of every kind going, each lane's one after another, by each pair of clients in turn. */
export class Load {
  /** How long each job took, by the phase in which it began. */
  readonly timesMs = new Map<string, number[]>();
  phase = '';
  readonly #lanes: Promise<void>[] = [];
  #isEnding = false;
  #end!: () => void;
  readonly #ending = new Promise<void>((resolve) => (this.#end = resolve));

  constructor(
    private readonly clients: [RemoteClient, RemoteClient],
    private readonly onProblem: (problem: string) => void,
  ) {}

  start(lanesOfEachKind: number): void {
    for (let lane = 0; lane < lanesOfEachKind; lane++) {
      this.#addLanes(async (perform) => {
        for (let number = 1; !this.#isEnding && number <= MAX_JOBS_IN_A_LANE; number++) {
          const [phase, beganAt] = [this.phase, performance.now()];
          await perform(number);
          this.timesMs.set(phase, [...(this.timesMs.get(phase) ?? []), performance.now() - beganAt]);
        }
      });
    }
  }

  /** Starts a job of each kind that waits for the end of the load, and has another job follow it then. */
  park(): void {
    this.#addLanes(async (perform) => {
      await perform(1, this.#ending);
      await perform(2);
    });
  }

  async finish(): Promise<void> {
    this.#isEnding = true;
    this.#end();
    await Promise.all(this.#lanes);
  }

  /** Adds a lane of each kind. A lane ends at its first problem. */
  #addLanes(drive: (perform: (number: number, due?: Job['due']) => Promise<void>) => Promise<void>): void {
    for (const [kind, job] of Object.entries(JOBS)) {
      const index = this.#lanes.length;
      const lane = `${kind}-${index}`;
      const driving = drive((number, due) => {
        const pair = index + number;
        const [writer, reader] = [this.clients[pair % 2]!, this.clients[Math.floor(pair / 2) % 2]!];
        return job({ lane, number, writer, reader, due });
      });
      this.#lanes.push(driving.catch((error: Error) => this.onProblem(`${lane}: ${error.message}`)));
    }
  }
}
