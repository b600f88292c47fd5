import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../protocol/util/logger.js';
import { inTime, RedisConnection, type RedisTopology } from './redis-connection.js';
import { type RedisOperation, RedisWarnings, replyCodeOf, WrongServerError } from './redis-problems.js';
import type { RedisTarget } from './redis-target.js';

const FIRST_PAUSE_MS = 50;
const MAX_PAUSE_MS = 2_000;
/** How long a worker or a client waits for Redis before it starts without it. */
const START_WAIT_MS = 2_000;
const TICK_MS = 1_000;
/** A connection that lasted this long was sound, and the next one is tried at once. */
const SOUND_AFTER_MS = 5_000;
const BRIEF_CONNECTIONS_TO_WARN = 3;

/** Replies which say that this server, or this login, will not do. Others leave the connection as it is. */
const RECONNECT_ON = ['READONLY', 'MASTERDOWN', 'MOVED', 'CLUSTERDOWN', 'NOAUTH'];

interface LinkListener {
  /** A new connection is open. It has no subscriptions, and may lack what the last one wrote. */
  connected(): void;
  /** A second has passed, so what failed can be tried again. */
  tick(): void;
  notice(channel: string): void;
  isReading(): boolean;
}

/** Keeps a connection to Redis open until `close()`, and warns of whatever fails on it. */
export class RedisLink {
  /** Resolves when the first try to connect has ended, or has taken too long. */
  readonly started: Promise<void>;
  readonly #warnings: RedisWarnings;
  readonly #topology: RedisTopology = { peers: [] };
  readonly #closing = new AbortController();
  readonly #ticker = setInterval(() => this.#tick(), TICK_MS).unref();
  #open?: RedisConnection;
  #drop = (): void => {};
  #isChecking = false;
  #briefConnections = 0;

  constructor(
    private readonly target: RedisTarget,
    readonly logger: Logger,
    private readonly listener: LinkListener,
  ) {
    this.#warnings = new RedisWarnings(target, logger);
    this.started = import('ioredis').then(
      () =>
        new Promise((resolve) => {
          setTimeout(resolve, START_WAIT_MS).unref();
          void this.#stayConnected(resolve);
        }),
    );
  }

  get isCluster(): boolean {
    return this.#open?.commands.isCluster ?? false;
  }

  /** Returns nothing if there is no connection or the commands fail. Either has been warned of. */
  async run<Reply>(
    operation: RedisOperation,
    commands: (connection: RedisConnection) => Promise<Reply>,
  ): Promise<Reply | undefined> {
    const connection = this.#open;
    if (!connection) return undefined;
    try {
      const reply = await inTime(commands(connection));
      this.#warnings.worked(operation);
      return reply;
    } catch (error) {
      // A dropped connection fails all that it had open. If the next one fails too, that is warned of.
      if (connection !== this.#open) return undefined;
      const code = replyCodeOf(error);
      if (code === 'MOVED') this.#topology.isCluster = true;
      if (code === undefined || RECONNECT_ON.includes(code)) this.#drop();
      this.#warnings.failed(operation, error);
      return undefined;
    }
  }

  close(): void {
    this.#closing.abort();
    clearInterval(this.#ticker);
    this.#drop();
  }

  async #stayConnected(onTried: () => void): Promise<void> {
    const { signal } = this.#closing;
    let pauseMs = FIRST_PAUSE_MS;
    while (!signal.aborted) {
      const startMs = Date.now();
      await this.#connectUntilDropped(onTried);
      pauseMs = Date.now() - startMs > SOUND_AFTER_MS ? FIRST_PAUSE_MS : Math.min(pauseMs * 2, MAX_PAUSE_MS);
      await sleep(pauseMs, undefined, { signal }).catch(() => {});
    }
  }

  async #connectUntilDropped(onTried: () => void): Promise<void> {
    const startMs = Date.now();
    const dropping = new AbortController();
    const dropped = new Promise((resolve) => dropping.signal.addEventListener('abort', resolve));
    const drop = (this.#drop = (): void => {
      if (this.#open === connection) this.#open = undefined;
      connection.close();
      dropping.abort();
    });
    const connection = new RedisConnection(this.target, this.#topology, () => {
      if (this.#open === connection) this.#noteLoss(Date.now() - startMs);
      drop();
    });
    try {
      await connection.open();
    } catch (error) {
      if (!dropping.signal.aborted) this.#warnings.failed('connect', error);
      drop();
    }
    onTried();
    if (dropping.signal.aborted) return;
    this.#warnings.worked('connect');
    connection.notices.on('message', (channel: string) => this.listener.notice(channel));
    this.#open = connection;
    this.listener.connected();
    await dropped;
  }

  /** Servers close idle sockets as a matter of course, so a loss is warned of only if it keeps happening. */
  #noteLoss(lifeMs: number): void {
    this.#briefConnections = lifeMs > SOUND_AFTER_MS ? 0 : this.#briefConnections + 1;
    if (this.#briefConnections < BRIEF_CONNECTIONS_TO_WARN) return;
    const remedy = 'Check its log, its buffer limits, and any proxy before it.';
    this.#warnings.failed('stay', new WrongServerError('it keeps closing the connection', remedy));
  }

  #tick(): void {
    this.listener.tick();
    // A writer learns of trouble from its own commands. A reader only waits, and would wait for ever.
    if (this.#isChecking || !this.listener.isReading()) return;
    this.#isChecking = true;
    void this.run('check', (connection) => connection.check()).then(() => (this.#isChecking = false));
  }
}
