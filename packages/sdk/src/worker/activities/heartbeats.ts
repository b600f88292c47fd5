import type { Context } from '@temporalio/activity';
import type { Heartbeat } from '../../protocol/stored/step-records.js';
import { HEARTBEAT_TIMEOUT_MS } from '../../protocol/util/limits.js';

/** The least time between two heartbeats that carry tokens. */
export const TOKEN_INTERVAL_MS = 40;

/** Sends an activity's heartbeats: a few within each timeout, and sooner when there is news. */
export class Heartbeats {
  details: () => Heartbeat | undefined = () => undefined;
  readonly #steady: NodeJS.Timeout;
  #due?: { timer: NodeJS.Timeout; at: number };

  constructor(private readonly context: Context) {
    const timeoutMs = Math.min(context.info.heartbeatTimeoutMs || HEARTBEAT_TIMEOUT_MS, 120_000);
    this.#steady = setInterval(() => this.beat(), timeoutMs / 4);
  }

  beat(): void {
    clearTimeout(this.#due?.timer);
    this.#due = undefined;
    this.#steady.refresh();
    this.context.heartbeat(this.details());
  }

  /** A step that ends before then sends none. */
  beatWithin(delayMs: number): void {
    const at = performance.now() + delayMs;
    if (this.#due && this.#due.at <= at) return;
    clearTimeout(this.#due?.timer);
    this.#due = { timer: setTimeout(() => this.beat(), delayMs), at };
  }

  stop(): void {
    clearInterval(this.#steady);
    clearTimeout(this.#due?.timer);
  }
}
