import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigurationError, RunNotFoundError } from '@perdure/sdk/client';
import { type Backend, messageOf, onRunEnd, parseRunId, type RunAddress } from '@perdure/sdk/internal';
import { EvalDatabaseError } from '../database/database.js';
import { isExperimentQueue } from '../experiments/names.js';
import { CAPTURE_TIMEOUT_MS, type Capturer } from './capturer.js';

/** How many run ids may wait for a database that is slow or down. */
const MAX_WAITING = 10_000;
const CONCURRENCY = 2;
const RETRY_MS = 2_000;
const FLUSH_TIMEOUT_MS = 10_000;
/** An embedded database may have to be made first. */
const FIRST_FLUSH_TIMEOUT_MS = 60_000;
const WARNING_INTERVAL_MS = 60_000;
/** With pauses that double from 10 ms, the polls for a turn that is not in history yet last about 10 s. */
const MAX_POLLS = 11;

const REMEDY = 'Run "perdure-eval backfill" to capture what is missed.';

interface Job {
  backend: Backend;
  runId: string;
}

const active = new Set<LiveCapture>();

/** Captures the runs that this process's workers end. A run only leaves its id here, and never waits. */
export class LiveCapture {
  readonly #waiting: Job[] = [];
  readonly #lanes = new Set<Promise<void>>();
  readonly #stopping = new AbortController();
  readonly #unsubscribe = onRunEnd((backend, runId) => this.#add({ backend, runId }));
  readonly #warnedAt = new Map<string, number>();
  #isDown = false;
  #hasCaptured = false;

  /** Throws where a run would be stored by whichever of two different hooks is faster. */
  static start(capturer: Capturer, database: string): LiveCapture {
    const isRival = (other: LiveCapture): boolean =>
      other.database === database && other.capturer.options.redact !== capturer.options.redact;
    if (![...active].some(isRival)) return new LiveCapture(capturer, database);
    throw new ConfigurationError(
      'This process captures to that database already, with another redact hook. ' +
        'Use the evaluation that you have, or give this one enabled: false.',
    );
  }

  private constructor(
    private readonly capturer: Capturer,
    private readonly database: string,
  ) {
    active.add(this);
  }

  /** Waits until the runs that have ended are stored, for up to 10 s, and not for a database that is down. */
  async flush(): Promise<void> {
    const deadline = Date.now() + (this.#hasCaptured ? FLUSH_TIMEOUT_MS : FIRST_FLUSH_TIMEOUT_MS);
    while (this.#lanes.size > 0 && !this.#isDown && Date.now() < deadline)
      await Promise.race([...this.#lanes, sleep(100)]);
  }

  async close(): Promise<void> {
    this.#unsubscribe();
    active.delete(this);
    await this.flush();
    const [job] = this.#waiting.splice(0);
    if (job) this.#warn(job, 'closed', 'The process is ending before all of its runs are captured.');
    this.#stopping.abort();
  }

  #add(job: Job): void {
    if (isExperimentQueue(job.backend.settings.taskQueue)) return;
    if (this.#waiting.length >= MAX_WAITING)
      return this.#warn(job, 'full', `${MAX_WAITING} runs wait to be captured, and further ones are not.`);
    // The worker then keeps its connection open for them, when it shuts down.
    job.backend.unflushed.add(this);
    this.#waiting.push(job);
    if (this.#lanes.size >= CONCURRENCY) return;
    const lane = this.#drain().finally(() => this.#lanes.delete(lane));
    this.#lanes.add(lane);
  }

  async #drain(): Promise<void> {
    const { signal: stopping } = this.#stopping;
    for (let job; !stopping.aborted && (job = this.#waiting.shift());) {
      try {
        const address = parseRunId(job.runId);
        const signal = AbortSignal.timeout(CAPTURE_TIMEOUT_MS);
        await untilRecorded(job.backend, address, signal);
        await this.capturer.capture(job.backend, address, signal);
        [this.#isDown, this.#hasCaptured] = [false, true];
      } catch (error) {
        this.#isDown = isOutage(error);
        const kind = this.#isDown ? 'down' : 'failed';
        this.#warn(
          job,
          kind,
          `Run "${job.runId}" is not captured${this.#isDown ? ' yet' : ''}. ${messageOf(error)}`,
        );
        if (!this.#isDown) continue;
        this.#waiting.unshift(job);
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
  }

  #warn({ backend }: Job, kind: string, message: string): void {
    if (Date.now() - (this.#warnedAt.get(kind) ?? 0) < WARNING_INTERVAL_MS) return;
    this.#warnedAt.set(kind, Date.now());
    backend.settings.logger.warn(`${message} ${REMEDY}`);
  }
}

/** A turn may begin and end in one workflow task, of which history knows nothing until the task is done. */
async function untilRecorded(
  { history }: Backend,
  address: RunAddress,
  signal: AbortSignal,
): Promise<unknown> {
  for (let polls = 1; ; polls++) {
    try {
      return await history.end(address, signal);
    } catch (error) {
      if (!(error instanceof RunNotFoundError) || polls === MAX_POLLS) throw error;
      await sleep(5 * 2 ** polls, undefined, { signal });
    }
  }
}

/** Postgres did not respond, or said that it is going down or out of room. Any other error is that run's own. */
function isOutage(error: unknown): boolean {
  return error instanceof EvalDatabaseError && /^(08|53|57|$)/.test(error.code ?? '');
}
