import { setTimeout } from 'node:timers/promises';
import { appendChunk, type PreviewChunk } from '../protocol/api/previews.js';
import type { Heartbeat } from '../protocol/stored/step-records.js';
import type { AttemptKey, PreviewWriter, StreamBus } from './stream-bus.js';

/** A heartbeat repeats the answer's last characters. A viewer who joins after more gets them when it ends. */
const MAX_CHARACTERS = 32_000;
const MAX_CHUNKS = 500;

const BUSY_POLL_MS = 35;
const QUIET_POLL_MS = 200;

/** A process asks no more often than this in all, so that its viewers leave most of a namespace's rate to those who act. */
const MAX_POLLS_PER_SECOND = 200;

/** The bus that needs nothing but Temporal: tokens ride on heartbeats, which viewers read by `describe`. */
export class HeartbeatStreamBus implements StreamBus {
  /** The attempts of one execution share each request. */
  readonly #requests = new Map<string, Promise<Map<string, unknown>>>();

  /** @param heartbeats Reads the last heartbeat of each model call under way in an execution, by attempt id. */
  constructor(private readonly heartbeats: (execution: AttemptKey) => Promise<Map<string, unknown>>) {}

  async attach(): Promise<() => Promise<void>> {
    return async () => {};
  }

  open(_attempt: AttemptKey, heartbeat: (chunks: PreviewChunk[]) => void): PreviewWriter {
    const log: PreviewChunk[] = [];
    return {
      write(chunk) {
        appendChunk(log, chunk);
        const start = chunk.offset + chunk.delta.length - MAX_CHARACTERS;
        while (log.length > MAX_CHUNKS || (log[1] && log[1].offset <= start)) log.shift();
        const oldest = log[0]!;
        if (oldest.offset < start)
          log[0] = { ...oldest, offset: start, delta: oldest.delta.slice(start - oldest.offset) };
        heartbeat(log);
      },
      end() {},
    };
  }

  read(attempt: AttemptKey, receive: (chunks: PreviewChunk[]) => void, signal: AbortSignal): void {
    void this.#poll(attempt, receive, signal);
  }

  async #poll(
    attempt: AttemptKey,
    receive: (chunks: PreviewChunk[]) => void,
    signal: AbortSignal,
  ): Promise<void> {
    let seen = 0;
    let pauseMs = BUSY_POLL_MS;
    while (!signal.aborted) {
      const heartbeat = (await this.#heartbeatsOf(attempt)).get(attempt.attemptId) as Heartbeat | undefined;
      const chunks = heartbeat?.chunks ?? [];
      if (signal.aborted) return;
      receive(chunks);
      const last = chunks.at(-1);
      const length = last ? last.offset + last.delta.length : 0;
      pauseMs = length > seen ? BUSY_POLL_MS : Math.min(pauseMs * 1.1, QUIET_POLL_MS);
      seen = length;
      await setTimeout(pauseMs, undefined, { signal }).catch(() => {});
    }
  }

  #heartbeatsOf(attempt: AttemptKey): Promise<Map<string, unknown>> {
    let request = this.#requests.get(attempt.executionId);
    if (!request) {
      // The history tail reports a server that is down. Previews only pause.
      request = this.heartbeats(attempt).catch(() => new Map());
      this.#requests.set(attempt.executionId, request);
      void request.then(async () => {
        await setTimeout(
          Math.max(BUSY_POLL_MS / 2, (this.#requests.size * 1_000) / MAX_POLLS_PER_SECOND),
          undefined,
          { ref: false },
        );
        this.#requests.delete(attempt.executionId);
      });
    }
    return request;
  }
}
