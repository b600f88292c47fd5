import { type AsyncHook, createHook, executionAsyncResource } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import { Worker as Thread } from 'node:worker_threads';
import { connectionOptionsOf } from '../../backend/connect.js';
import type { ResolvedSettings } from '../../backend/settings.js';
import { startTimer } from '../../connection/abort.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { builtFile } from '../bundling/paths.js';
import {
  SHARED,
  type ThreadData,
  type ThreadMessage,
  TICK_MS,
  type WatchedAttempt,
  type WatchedTool,
} from './thread-protocol.js';

/** Keeps a worker's attempts alive while a tool blocks its event loop, from a thread with a connection of its own. */
export class Watchdog {
  /** Aborts when the worker's time to shut down is up. */
  readonly shutdown: AbortSignal;
  readonly #shutdown = new AbortController();
  readonly #shared = new BigInt64Array(new SharedArrayBuffer(16));
  readonly #hook?: AsyncHook;
  #thread?: Thread;
  #ticker?: NodeJS.Timeout;
  #graceTimer?: NodeJS.Timeout;
  #lastId = 0;
  #toolId = 0;

  constructor(
    private readonly settings: ResolvedSettings,
    private readonly exitsOnBlockedTool: boolean,
  ) {
    this.shutdown = this.#shutdown.signal;
    setMaxListeners(0, this.shutdown);
    if (exitsOnBlockedTool) this.#hook = this.#followTools();
  }

  /** Returns a function that tells the thread of an attempt as it is now, or with nothing of its end. */
  watchAttempt(): (attempt?: WatchedAttempt) => void {
    const id = ++this.#lastId;
    return (attempt) => this.#post({ type: 'attempt', id, attempt, apiKey: attempt && this.#apiKey() });
  }

  /** Runs a tool's code. The thread bears with a blocked event loop until the tool's timeout. */
  async runTool<Result>(tool: Omit<WatchedTool, 'deadlineMs'>, code: () => Promise<Result>): Promise<Result> {
    const [id, outer] = [++this.#lastId, this.#toolId];
    this.#post({ type: 'tool', id, tool: { ...tool, deadlineMs: Date.now() + tool.timeoutMs } });
    try {
      this.#enter(id);
      const running = code();
      this.#enter(outer);
      return await running;
    } finally {
      this.#post({ type: 'tool', id });
    }
  }

  shutDownAfter(graceMs: number): void {
    this.#graceTimer ??= startTimer(() => this.#shutdown.abort(), graceMs);
  }

  async close(): Promise<void> {
    this.#hook?.disable();
    clearInterval(this.#ticker);
    clearTimeout(this.#graceTimer);
    await this.#thread?.terminate();
  }

  /** If the function throws, the thread keeps the last key, as the worker's own connection does. */
  #apiKey(): string | undefined {
    const { apiKey } = this.settings.connection;
    try {
      return typeof apiKey === 'function' ? apiKey() : apiKey;
    } catch {
      return undefined;
    }
  }

  #post(message: ThreadMessage): void {
    (this.#thread ??= this.#start()).postMessage(message);
  }

  #start(): Thread {
    const { settings, exitsOnBlockedTool } = this;
    const tick = (): void => void Atomics.store(this.#shared, SHARED.lastTickMs, BigInt(Date.now()));
    tick();
    this.#ticker = setInterval(tick, TICK_MS).unref();
    const connection = { ...connectionOptionsOf(settings), apiKey: undefined };
    const workerData: ThreadData = {
      connection,
      namespace: settings.namespace,
      exitsOnBlockedTool,
      shared: this.#shared,
    };
    // It must load none of what the app's flags preload.
    const thread = new Thread(builtFile('worker/heartbeats/thread.js'), {
      workerData,
      execArgv: [],
      env: { ...process.env, NODE_OPTIONS: '' },
    });
    thread.on('error', (error) =>
      settings.logger.warn(
        `Heartbeats now depend on the event loop, since their thread failed: ${messageOf(error)}`,
      ),
    );
    thread.unref();
    return thread;
  }

  #enter(toolId: number): void {
    if (toolId !== this.#toolId) Atomics.store(this.#shared, SHARED.toolId, BigInt((this.#toolId = toolId)));
  }

  /** Marks each callback and promise that a tool's code makes, so that the thread can tell whose code is running. */
  #followTools(): AsyncHook {
    const owners = new WeakMap<object, number>();
    return createHook({
      init: (_id, _type, _trigger, resource) => void (this.#toolId && owners.set(resource, this.#toolId)),
      before: () => this.#enter(owners.get(executionAsyncResource()) ?? 0),
      after: () => this.#enter(0),
    }).enable();
  }
}
