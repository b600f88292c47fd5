import type { Context } from '@temporalio/activity';
import {
  ActivityCancelledError,
  ActivityNotFoundError,
  type AsyncCompletionOperationOptions,
} from '@temporalio/client';
import { CancelledFailure, type Payload } from '@temporalio/common';
import type { Backend } from '../../backend/backend.js';
import type { Heartbeat } from '../../protocol/stored/step-records.js';
import { HEARTBEAT_TIMEOUT_MS } from '../../protocol/util/limits.js';
import type { WatchedAttempt } from './thread-protocol.js';
import type { Watchdog } from './watchdog.js';

/** The least time between two heartbeats that carry tokens. */
export const TOKEN_INTERVAL_MS = 40;

/**
 * Sends an attempt's heartbeats: a few within each timeout, and sooner when there is news.
 *
 * Temporal's core times an attempt out by itself when it sees no heartbeat, though the watchdog has kept it alive on
 * the server. It then passes nothing on any more. So after such a gap the attempt is detached: it talks to the server directly.
 */
export class Heartbeats {
  details: () => Heartbeat | undefined = () => undefined;
  /** Aborts when the attempt is to stop. */
  readonly signal: AbortSignal;
  /** What the codecs are told of the attempt. */
  readonly options: AsyncCompletionOperationOptions;
  readonly #controller = new AbortController();
  readonly #timeoutMs: number;
  readonly #intervalMs: number;
  readonly #steady: NodeJS.Timeout;
  readonly #tell: (attempt?: WatchedAttempt) => void;
  #due?: { timer: NodeJS.Timeout; at: number };
  #lastBeatMs = performance.now();
  #told = { atMs: -Infinity, progress: undefined as unknown };
  #state: 'attached' | 'detached' = 'attached';
  #isStopped = false;
  #isCancelRequested = false;

  constructor(
    private readonly context: Context,
    private readonly backend: Pick<Backend, 'temporal' | 'payloads'>,
    private readonly watchdog: Watchdog,
  ) {
    const { heartbeatTimeoutMs, taskToken, activityId, workflowExecution } = context.info;
    const { namespace } = backend.temporal.options;
    this.options = {
      serializationContext: {
        type: 'activity',
        namespace,
        activityId,
        workflowId: workflowExecution?.workflowId,
        isLocal: false,
      },
    };
    this.signal = this.#controller.signal;
    this.#timeoutMs = heartbeatTimeoutMs || HEARTBEAT_TIMEOUT_MS;
    this.#intervalMs = Math.min(this.#timeoutMs, 120_000) / 4;
    this.#steady = setInterval(() => this.beat(), this.#intervalMs);
    this.#tell = watchdog.watchAttempt();
    this.#tell({ taskToken, intervalMs: this.#intervalMs });
    if (context.cancellationSignal.aborted) this.#onCoreAbort();
    context.cancellationSignal.addEventListener('abort', () => this.#onCoreAbort());
  }

  /** Whether the attempt's result must go to the server directly. */
  get isDetached(): boolean {
    if (this.#state === 'attached' && performance.now() - this.#lastBeatMs > this.#timeoutMs) {
      this.#state = 'detached';
      // The core will not tell of a shutdown either.
      if (this.watchdog.shutdown.aborted) this.#abort();
      this.watchdog.shutdown.addEventListener('abort', this.#abort, { signal: this.signal });
    }
    return this.#state === 'detached';
  }

  /** Whether it is the workflow that has stopped the attempt. */
  get isCancelRequested(): boolean {
    return this.#isCancelRequested;
  }

  beat(): void {
    clearTimeout(this.#due?.timer);
    this.#due = undefined;
    if (this.#isStopped) return;
    this.#steady.refresh();
    const details = this.details();
    if (this.isDetached) void this.#beatDirectly(details);
    else this.context.heartbeat(details);
    this.#lastBeatMs = performance.now();
    if (details) void this.#tellWatchdog(details).catch(() => {});
  }

  /** A step that ends before then sends none. */
  beatWithin(delayMs: number): void {
    const at = performance.now() + delayMs;
    if (this.#due && this.#due.at <= at) return;
    clearTimeout(this.#due?.timer);
    this.#due = { timer: setTimeout(() => this.beat(), delayMs), at };
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#steady);
    clearTimeout(this.#due?.timer);
    this.watchdog.shutdown.removeEventListener('abort', this.#abort);
    this.#tell();
  }

  readonly #abort = (): void => this.#controller.abort(new CancelledFailure('The attempt was stopped.'));

  #onCoreAbort(): void {
    const { cancellationDetails, cancellationSignal } = this.context;
    if (cancellationDetails?.timedOut && this.isDetached) return this.beat();
    this.#isCancelRequested ||= cancellationDetails?.cancelRequested === true;
    this.#controller.abort(cancellationSignal.reason);
  }

  async #beatDirectly(details: Heartbeat | undefined): Promise<void> {
    const { temporal } = this.backend;
    try {
      await temporal.withDeadline(Date.now() + this.#timeoutMs, () =>
        temporal.activity.heartbeat(this.context.info.taskToken, details, this.options),
      );
    } catch (error) {
      this.#isCancelRequested ||= error instanceof ActivityCancelledError;
      if (error instanceof ActivityCancelledError || error instanceof ActivityNotFoundError) this.#abort();
    }
  }

  /** A heartbeat replaces the one before, so the watchdog's must repeat the spend and the progress. Previews can wait. */
  async #tellWatchdog({ spend, progress }: Heartbeat): Promise<void> {
    if (progress === this.#told.progress && performance.now() - this.#told.atMs < this.#intervalMs) return;
    const told = (this.#told = { atMs: performance.now(), progress });
    const { serializationContext } = this.options;
    const plain: Payload = this.backend.temporal.options.loadedDataConverter.payloadConverter.toPayload(
      { spend, progress },
      serializationContext,
    );
    const [details] = await this.backend.payloads.encode([plain], serializationContext);
    if (told === this.#told && !this.#isStopped)
      this.#tell({ taskToken: this.context.info.taskToken, intervalMs: this.#intervalMs, details });
  }
}
