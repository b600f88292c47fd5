import { setImmediate } from 'node:timers/promises';
import type { Preview } from '../../protocol/api/previews.js';
import type { StreamBus } from '../../stream/stream-bus.js';
import { Decoder } from '../decode/decoder.js';
import type { Entry } from '../decode/entries.js';
import type { ExecutionAddress, HistoryEvent, HistorySource } from '../source/history-source.js';
import {
  afterResets,
  Branch,
  forkOfReset,
  isBranchChange,
  isEndedByReset,
  mayBeTransient,
} from '../source/resets.js';
import { LivePreviews } from './live-previews.js';

export interface Watcher {
  /** Called when the tail has something new. */
  notify(): void;
  wantsPreviews: boolean;
  /** Set for a watcher that only catches up, and so needs no poll. */
  isPassive?: boolean;
}

/** One execution's entries and previews as they come. All viewers of the execution in a process share one tail. */
export class Tail {
  readonly entries: Entry[] = [];
  lastEventId = 0;
  /** How many signals the execution has had. */
  signalCount = 0;
  isComplete = false;
  /** Set once a failover has replaced the end of its history. Another tail reads the new branch. */
  isSuperseded = false;
  /** Why no more will come. */
  failure?: { error: unknown };
  /** Roughly what it holds in memory. */
  sizeBytes = 0;

  readonly #decoder: Decoder;
  readonly #watchers = new Set<Watcher>();
  readonly #previews: LivePreviews;
  readonly #branch = new Branch();
  /** Where a long poll goes on. That may be behind what plain reads have brought. */
  #token?: Uint8Array;
  /** Up to this event, nothing that the server has stored is missing. */
  #confirmedEventId = 0;
  /** Events are taken in by one task at a time. */
  #queue: Promise<void> = Promise.resolve();
  /** Aborts when the last watcher leaves. */
  #watching = new AbortController();
  #isFollowing = false;
  #pause?: AbortController;
  #quietRounds = 0;

  constructor(
    readonly execution: ExecutionAddress,
    private readonly source: HistorySource,
    bus: StreamBus,
  ) {
    const decode: HistorySource['decode'] = async (payload, workflowId) => {
      const value = await source.decode<never>(payload, workflowId);
      const isPlain = payload?.metadata?.encoding?.length === 'json/plain'.length;
      this.sizeBytes += isPlain ? (payload.data?.length ?? 0) : (JSON.stringify(value)?.length ?? 0);
      return value;
    };
    this.#previews = new LivePreviews(bus, execution, () => this.#notify());
    this.#decoder = new Decoder({ decode }, execution.workflowId);
  }

  get isWatched(): boolean {
    return this.#watchers.size > 0;
  }

  /** Whether the bus has told what there is so far of every answer being written. */
  get hasPreviews(): boolean {
    return this.#previews.haveLoaded;
  }

  previewOf(attemptId: string): Preview | undefined {
    return this.#previews.of(attemptId);
  }

  add(watcher: Watcher): void {
    if (this.#watching.signal.aborted) this.#watching = new AbortController();
    this.#watchers.add(watcher);
    this.#syncPreviews();
    if (watcher.isPassive) return;
    // Whoever has just begun to wait has mostly just acted, and expects news soon.
    this.#quietRounds = 0;
    this.#pause?.abort();
    if (!this.#isFollowing) void this.#follow();
  }

  /** With the last watcher gone, nothing is polled. */
  remove(watcher: Watcher): void {
    this.#watchers.delete(watcher);
    this.#syncPreviews();
    if (this.isWatched) return;
    this.#watching.abort();
    this.#pause?.abort();
  }

  /** Reads at least that many events, with plain reads, which never wait behind a poll. What goes wrong is in `failure`. */
  catchUp(eventCount: number): Promise<void> {
    if (eventCount <= this.#confirmedEventId) return Promise.resolve();
    const { signal } = this.#watching;
    return this.#enqueue(signal, async () => {
      if (eventCount <= this.#confirmedEventId) return;
      const known = this.#branch.lastEventId;
      if (this.#confirmedEventId === 0) await this.#readForward(signal);
      else await this.#take(await this.source.since(this.execution, known, eventCount - known + 1, signal));
      this.#confirmedEventId = Math.max(Math.min(eventCount, this.lastEventId), this.#branch.lastEventId);
    });
  }

  get #isNeeded(): boolean {
    return !this.isComplete && !this.failure && [...this.#watchers].some(({ isPassive }) => !isPassive);
  }

  async #follow(): Promise<void> {
    this.#isFollowing = true;
    while (this.#isNeeded) {
      const { signal } = this.#watching;
      if (this.#confirmedEventId > 0)
        await this.#awaitNews(signal).catch((error) => this.#enqueue(signal, () => Promise.reject(error)));
      // Those who wanted only what there is now leave in the meantime.
      else await this.catchUp(1).then(() => setImmediate());
    }
    this.#isFollowing = false;
  }

  async #awaitNews(signal: AbortSignal): Promise<void> {
    const page = await this.source.poll(this.execution, this.#token, signal);
    if (page) {
      this.#token = page.token;
      return this.#enqueue(signal, () => this.#take(page.events));
    }
    const { workflowExecutionInfo: info } = await this.source.describe(this.execution, signal);
    await this.catchUp(Number(info!.historyLength));
    this.#pause = new AbortController();
    if (this.#isNeeded) await this.source.pace.wait(this.#quietRounds++, this.#pause.signal).catch(() => {});
  }

  /** The last page comes with no token, so a long poll will begin with that page again. */
  async #readForward(signal: AbortSignal): Promise<void> {
    for (;;) {
      const { events, token } = await this.source.read(this.execution, this.#token, signal);
      await this.#take(events, true);
      if (!token || this.isComplete) return;
      this.#token = token;
      this.#notify();
    }
  }

  #enqueue(signal: AbortSignal, task: () => Promise<void>): Promise<void> {
    return (this.#queue = this.#queue.then(async () => {
      if (this.isComplete || this.failure) return;
      await task()
        .catch((error) => (isBranchChange(error) ? this.#supersede() : Promise.reject(error)))
        .catch((error) => error === signal.reason || (this.failure = { error }));
      this.#syncPreviews();
      this.#notify();
    }));
  }

  /** @param isPast Whether the events may be old, so that what they lead to may have been reset since. */
  async #take(events: HistoryEvent[], isPast = false): Promise<void> {
    const { source, execution } = this;
    for (const event of events) {
      const eventId = Number(event.eventId);
      if (!mayBeTransient(event) && !this.#branch.has(event)) {
        if (eventId <= this.#branch.lastEventId) return this.#supersede();
        const fork = isEndedByReset(event) && (await forkOfReset(source, execution));
        const entries = fork ? this.#decoder.abandon(fork, eventId) : await this.#decoder.read(event);
        const last = entries.at(-1);
        if (last?.type === 'continued' && isPast && !fork) {
          last.executionId = (
            await afterResets(source, { ...execution, executionId: last.executionId })
          ).executionId;
        }
        this.entries.push(...entries);
        this.#branch.add(event);
        if (!isPast) this.#confirmedEventId = Math.max(this.#confirmedEventId, eventId);
        if (event.workflowExecutionSignaledEventAttributes) this.signalCount++;
        this.#quietRounds = 0;
        this.isComplete = last?.type === 'continued' || (last?.type === 'run-end' && last.turn === undefined);
      }
      this.lastEventId = Math.max(this.lastEventId, eventId);
    }
  }

  async #supersede(): Promise<void> {
    const fork = await this.#branch.forkIn(this.source, this.execution);
    this.entries.push(...this.#decoder.abandon(fork, this.lastEventId + 1));
    this.isComplete = this.isSuperseded = true;
  }

  #syncPreviews(): void {
    const isWanted =
      !this.failure && !this.isComplete && [...this.#watchers].some(({ wantsPreviews }) => wantsPreviews);
    this.#previews.keep(isWanted ? this.#decoder.steps.writing : []);
  }

  #notify(): void {
    for (const watcher of this.#watchers) watcher.notify();
  }
}
