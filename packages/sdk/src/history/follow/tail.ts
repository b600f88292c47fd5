import { Preview } from '../../protocol/api/previews.js';
import type { StreamBus } from '../../stream/stream-bus.js';
import { Decoder } from '../decode/decoder.js';
import type { Entry } from '../decode/entries.js';
import type { ExecutionAddress, HistorySource } from '../source/history-source.js';

export interface Watcher {
  /** Called when the tail has something new. */
  notify(): void;
  wantsPreviews: boolean;
}

interface LiveAttempt {
  preview: Preview;
  hasLoaded: boolean;
  reading: AbortController;
}

/** One execution's entries and previews as they come. All viewers of the execution in a process share one tail. */
export class Tail {
  readonly entries: Entry[] = [];
  lastEventId = 0;
  isComplete = false;
  /** Why no more will come. */
  failure?: { error: unknown };
  /** Roughly what it holds in memory. */
  sizeBytes = 0;

  readonly #decoder: Decoder;
  readonly #watchers = new Set<Watcher>();
  readonly #live = new Map<string, LiveAttempt>();
  #token?: Uint8Array;
  #polling?: AbortController;

  constructor(
    readonly execution: ExecutionAddress,
    private readonly source: HistorySource,
    private readonly bus: StreamBus,
  ) {
    const decode: HistorySource['decode'] = async (payload, workflowId) => {
      const value = await source.decode<never>(payload, workflowId);
      const isPlain = payload?.metadata?.encoding?.length === 'json/plain'.length;
      this.sizeBytes += isPlain ? (payload.data?.length ?? 0) : (JSON.stringify(value)?.length ?? 0);
      return value;
    };
    this.#decoder = new Decoder({ decode }, execution.workflowId);
  }

  get isWatched(): boolean {
    return this.#watchers.size > 0;
  }

  /** Whether the bus has told what there is so far of every answer being written. */
  get hasPreviews(): boolean {
    return [...this.#live.values()].every(({ hasLoaded }) => hasLoaded);
  }

  previewOf(attemptId: string): Preview | undefined {
    return this.#live.get(attemptId)?.preview;
  }

  add(watcher: Watcher): void {
    this.#watchers.add(watcher);
    this.#syncPreviews();
    if (!this.#polling) void this.#follow();
  }

  /** With the last watcher gone, nothing is polled. */
  remove(watcher: Watcher): void {
    this.#watchers.delete(watcher);
    this.#syncPreviews();
    if (!this.isWatched) this.#polling?.abort();
  }

  async #follow(): Promise<void> {
    while (this.isWatched && !this.isComplete && !this.failure) {
      const { signal } = (this.#polling = new AbortController());
      try {
        const { events, token } = await this.source.poll(this.execution, this.#token, signal);
        for (const event of events) {
          this.entries.push(...(await this.#decoder.read(event)));
          this.lastEventId = Number(event.eventId);
        }
        this.#token = token;
        this.isComplete = token === undefined;
      } catch (error) {
        if (error !== signal.reason) this.failure = { error };
      }
      this.#syncPreviews();
      this.#notify();
    }
    this.#polling = undefined;
  }

  #syncPreviews(): void {
    const isWanted = !this.failure && [...this.#watchers].some(({ wantsPreviews }) => wantsPreviews);
    const writing = new Set(isWanted ? this.#decoder.steps.writing : []);
    for (const [attemptId, { reading }] of this.#live) {
      if (writing.has(attemptId)) continue;
      reading.abort();
      this.#live.delete(attemptId);
    }
    for (const attemptId of writing) if (!this.#live.has(attemptId)) this.#readPreviews(attemptId);
  }

  #readPreviews(attemptId: string): void {
    const live = { preview: new Preview(), hasLoaded: false, reading: new AbortController() };
    this.#live.set(attemptId, live);
    this.bus.read(
      { ...this.execution, attemptId },
      (chunks) => {
        const hasGrown = chunks.map((chunk) => live.preview.add(chunk)).includes(true);
        if (!hasGrown && live.hasLoaded) return;
        live.hasLoaded = true;
        this.#notify();
      },
      live.reading.signal,
    );
  }

  #notify(): void {
    for (const watcher of this.#watchers) watcher.notify();
  }
}
