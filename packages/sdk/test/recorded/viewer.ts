import { streamEvents } from '../../dist/history/follow/stream-events.js';
import { RunNotFoundError } from '../../dist/protocol/errors/index.js';
import { parseRunId } from '../../dist/protocol/stored/ids.js';

/** Follows a run in a `GrowingHistory`. It connects again, after its last cursor, whenever its stream has ended. */
export class Viewer {
  events = [];
  /** Set while it is connected. */
  #connection;
  #failure;

  constructor(history, runId) {
    this.history = history;
    this.runId = runId;
  }

  /** Returns the events that have come since the last call. */
  async catchUp() {
    const count = this.events.length;
    if (!this.#connection) void this.#connect();
    await this.history.settled();
    if (this.#failure) throw this.#failure;
    return this.events.slice(count);
  }

  [Symbol.dispose]() {
    this.#connection?.abort();
  }

  async #connect() {
    const { signal } = (this.#connection = new AbortController());
    const from = { after: this.events.at(-1)?.cursor };
    try {
      const stream = streamEvents(this.history.tails, parseRunId(this.runId), from, signal);
      for await (const event of stream) this.events.push(event);
    } catch (error) {
      if (!(error instanceof RunNotFoundError)) this.#failure = error;
    }
    this.#connection = undefined;
  }
}
