import { LRUCache } from 'lru-cache';
import type { StreamBus } from '../../stream/stream-bus.js';
import type { Entry } from '../decode/entries.js';
import type { ExecutionAddress, HistorySource } from '../source/history-source.js';
import { Tail, type Watcher } from './tail.js';

/** A preview is never worth a long wait. */
const PREVIEW_TIMEOUT_MS = 1_000;

interface Waiting {
  /** Only waits for previews, and for what others make the tail read. */
  isPassive?: boolean;
  timeoutMs?: number;
  signal?: AbortSignal;
}

/** Hands out one tail for each execution, however many ask. */
export class Tails {
  readonly #watched = new Map<string, Tail>();
  /** By workflow: the tail that was watched last. */
  readonly #followed = new Map<string, Tail>();
  /** So that whoever polls `getState()` reads each event once. */
  readonly #resting = new LRUCache<string, Tail>({
    max: 1_000,
    maxSize: 32_000_000,
    sizeCalculation: (tail) => tail.sizeBytes + 1_000,
    ttl: 30_000,
    ttlAutopurge: true,
  });

  constructor(
    readonly source: HistorySource,
    private readonly bus: StreamBus,
  ) {}

  /** Some execution of the workflow's present run. Finding an execution that is being followed takes no call. */
  async anyOf(workflowId: string): Promise<ExecutionAddress> {
    const followed = this.#followed.get(workflowId);
    return followed && !followed.isComplete && !followed.failure
      ? followed.execution
      : this.source.latest(workflowId);
  }

  watch(execution: ExecutionAddress, watcher: Watcher): { tail: Tail; release(): void } {
    const { workflowId, executionId } = execution;
    const key = `${executionId}/${workflowId}`;
    const known = this.#watched.get(key) ?? this.#resting.get(key);
    const tail =
      known && !known.failure && !known.isSuperseded
        ? known
        : new Tail({ workflowId, executionId }, this.source, this.bus);
    this.#resting.delete(key);
    this.#watched.set(key, tail);
    this.#followed.set(workflowId, tail);
    // A copy, since one viewer may watch a tail twice.
    const own = { ...watcher };
    tail.add(own);
    return {
      tail,
      release: () => {
        tail.remove(own);
        if (tail.isWatched || this.#watched.get(key) !== tail) return;
        this.#watched.delete(key);
        if (this.#followed.get(workflowId) === tail) this.#followed.delete(workflowId);
        this.#resting.set(key, tail);
      },
    };
  }

  /** Follows an execution until `look` gives something, or until it ends or the time is up. */
  async until<Found>(
    execution: ExecutionAddress,
    look: (tail: Tail) => Found | undefined,
    { isPassive, timeoutMs = Infinity, signal }: Waiting = {},
  ): Promise<Found | undefined> {
    const wakeup = new Wakeup();
    const { tail, release } = this.watch(execution, {
      notify: wakeup.notify,
      wantsPreviews: false,
      isPassive,
    });
    const deadline = Date.now() + timeoutMs;
    const timer = Number.isFinite(timeoutMs) ? setTimeout(wakeup.notify, timeoutMs + 1) : undefined;
    signal?.addEventListener('abort', wakeup.notify);
    try {
      for (;;) {
        signal?.throwIfAborted();
        const found = look(tail);
        if (found !== undefined || tail.isComplete || Date.now() >= deadline) return found;
        if (tail.failure) throw tail.failure.error;
        await wakeup.next();
      }
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wakeup.notify);
      release();
    }
  }

  /** As `until`, but goes on through continue-as-new. `look` is told whether it sees a later execution than `start`. */
  async untilFollowing<Found>(
    start: ExecutionAddress,
    look: (tail: Tail, isLater: boolean) => Found | undefined,
    { timeoutMs = Infinity, signal }: Waiting,
  ): Promise<Found | undefined> {
    const deadline = Date.now() + timeoutMs;
    for (let execution = start; ;) {
      let last: Entry | undefined;
      const lookOn = (tail: Tail): Found | undefined => {
        last = tail.entries.at(-1);
        return last && look(tail, execution !== start);
      };
      const found = await this.until(execution, lookOn, { timeoutMs: deadline - Date.now(), signal });
      if (found !== undefined || last?.type !== 'continued') return found;
      execution = { ...start, executionId: last.executionId };
    }
  }

  /** Looks at the workflow's newest execution, once its tail has all that had happened by the time of the call. */
  async current<Found>(
    workflowId: string,
    look: (tail: Tail) => Found,
    wantsPreviews = false,
  ): Promise<Found> {
    for (;;) {
      const latest = await this.source.latest(workflowId);
      const { tail, release } = this.watch(latest, { notify() {}, wantsPreviews, isPassive: true });
      try {
        await catchUp(tail, latest.eventCount);
        if (tail.entries.at(-1)?.type === 'continued') continue;
        await this.until(latest, ({ hasPreviews }) => hasPreviews || undefined, {
          isPassive: true,
          timeoutMs: PREVIEW_TIMEOUT_MS,
        });
        return look(tail);
      } finally {
        release();
      }
    }
  }

  /** An execution as far as that event, by plain reads. By default a closed one, whole. */
  async upTo(execution: ExecutionAddress, eventId = Infinity): Promise<Tail> {
    const { tail, release } = this.watch(execution, { notify() {}, wantsPreviews: false, isPassive: true });
    await catchUp(tail, eventId).finally(release);
    return tail;
  }
}

async function catchUp(tail: Tail, eventCount: number): Promise<void> {
  await tail.catchUp(eventCount);
  if (tail.failure) throw tail.failure.error;
}

/** Lets one reader sleep until something has changed. A change while it is awake is not lost. */
export class Wakeup {
  #isDue = false;
  #wake?: () => void;

  readonly notify = (): void => {
    this.#isDue = true;
    this.#wake?.();
  };

  async next(): Promise<void> {
    if (!this.#isDue) await new Promise<void>((resolve) => (this.#wake = resolve));
    this.#isDue = false;
  }
}
