import type { Connection } from '@temporalio/client';
import { GRPC, grpcCodeOf, isTransient } from './grpc.js';

/** Proxies commonly allow 100 or 128 streams on a connection, and queue any call after that. */
const POLLS_PER_CONNECTION = 100;

/** A stock server allows a namespace 1,200, which all its processes share. */
const MAX_POLLS = 1_000;

/** After a refusal, no further poll is added for this long. */
const REFUSED_MS = 10_000;

/** Makes the calls that wait for news, on connections of their own, so that no other call queues behind them. */
export class LongPolls {
  readonly #pool: { connection: Connection; polls: number }[] = [];
  #polls = 0;
  #refusal = { polls: 0, untilMs: 0 };

  /** @param connect Is called on first use. Its connection must not retry, so that a refusal shows at once. */
  constructor(private readonly connect: () => Connection) {}

  /** Returns nothing if there is no room for the poll, or if the server did not take it. The caller must then ask plainly. */
  async make<Response>(call: (connection: Connection) => Promise<Response>): Promise<Response | undefined> {
    if (this.#polls >= (Date.now() < this.#refusal.untilMs ? this.#refusal.polls : MAX_POLLS))
      return undefined;
    let member = this.#pool.find(({ polls }) => polls < POLLS_PER_CONNECTION);
    if (!member) this.#pool.push((member = { connection: this.connect(), polls: 0 }));
    member.polls++;
    this.#polls++;
    try {
      return await call(member.connection);
    } catch (error) {
      const code = grpcCodeOf(error);
      if (code === GRPC.resourceExhausted)
        this.#refusal = { polls: this.#polls - 1, untilMs: Date.now() + REFUSED_MS };
      if (isTransient(error) || code === GRPC.unknown || code === GRPC.aborted) return undefined;
      throw error;
    } finally {
      member.polls--;
      this.#polls--;
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.#pool.splice(0).map(({ connection }) => connection.close()));
  }
}
