import { isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { raceAbort } from '../connection/abort.js';
import { messageOf } from '../protocol/stored/error-record.js';
import { fieldsOf } from '../protocol/util/values.js';
import { replyCodeOf, WrongServerError } from './redis-problems.js';
import type { RedisAddress, RedisTarget } from './redis-target.js';

const TIMEOUT_MS = 4_000;

/** What earlier connections found out, for the next one. */
export interface RedisTopology {
  /** The Cluster's nodes, or the other Sentinels. */
  peers: RedisAddress[];
  /** Set by a `MOVED`, for a Cluster that does not answer `HELLO`. */
  isCluster?: boolean;
}

/**
 * The sockets to one primary or one Cluster. None of them reconnects, since ioredis would go back to the
 * same replica, or leave a subscriber on a lost node. When one is lost, a new connection finds Redis anew.
 */
export class RedisConnection {
  commands!: Redis | Cluster;
  /** Any node of a Cluster hears all that is published. */
  notices!: Redis;
  readonly #clients = new Set<Redis | Cluster>();
  readonly #closing = new AbortController();
  #role?: string;

  /** @param onLost Called when the server has closed a socket or has stopped being the primary. */
  constructor(
    private readonly target: RedisTarget,
    private readonly topology: RedisTopology,
    private readonly onLost: () => void,
  ) {}

  /** Tries each known address in turn. Throws the first one's error if none leads to Redis. */
  async open(): Promise<void> {
    const known = [...this.target.addresses, ...this.topology.peers];
    const errors: unknown[] = [];
    for (const address of new Map(known.map((each) => [`${each.host}:${each.port}`, each])).values()) {
      try {
        await this.#openThrough(address);
        for (const client of [this.commands, this.notices]) {
          if (client.status !== 'ready') throw new Error('Connection is closed.');
          client.once('end', () => this.#clients.has(client) && this.onLost());
        }
        return;
      } catch (error) {
        errors.push(error);
        this.#disconnect();
      }
    }
    throw errors[0];
  }

  /** Fails if Redis is silent, or is a replica that no longer hears its primary. */
  async check(): Promise<void> {
    const [{ role }] = await Promise.all([
      greet(this.commands),
      inTime(this.notices.ping().catch(unlessRefused)),
    ]);
    if (this.commands.isCluster) return;
    if (role !== this.#role) return this.onLost();
    if (role !== 'replica') return;
    const info = await inTime(this.commands.info('replication').catch(unlessRefused));
    if (info?.includes('master_link_status:down'))
      throw new WrongServerError(
        'it is a replica that has lost its primary',
        'Point the URL at the primary.',
      );
  }

  close(): void {
    this.#closing.abort();
    this.#disconnect();
  }

  #disconnect(): void {
    for (const client of this.#clients) if (client.status !== 'end') client.disconnect();
    this.#clients.clear();
  }

  async #openThrough(entrance: RedisAddress): Promise<void> {
    const address = this.target.sentinel ? await this.#askSentinel(entrance) : entrance;
    this.notices = await this.#connect(address, this.target.clientOptions);
    const { mode, role } = await greet(this.notices);
    this.#role = role;
    if (mode === 'sentinel')
      throw new WrongServerError(
        'it is a Sentinel',
        'Name its primary, with ?sentinel=NAME in the URL or the sentinel option.',
      );
    if (this.target.sentinel && role === 'replica')
      throw new WrongServerError('its Sentinel names a replica', 'Wait for the failover to end.');
    this.commands =
      mode === 'cluster' || this.topology.isCluster
        ? await this.#joinCluster(address)
        : await this.#connect(address, this.target.clientOptions);
  }

  async #askSentinel(address: RedisAddress): Promise<RedisAddress> {
    const { name, username, password } = this.target.sentinel!;
    const ask = (sentinel: Redis, question: string): Promise<unknown> =>
      inTime(sentinel.call('SENTINEL', question, name));
    try {
      const sentinel = await this.#connect(address, {
        username,
        password,
        family: this.target.clientOptions.family,
      });
      const primary = (await ask(sentinel, 'GET-MASTER-ADDR-BY-NAME')) as [string, string] | null;
      if (!primary)
        throw new WrongServerError(
          `the Sentinel has no primary "${name}"`,
          'Give the name in its "sentinel monitor" line.',
        );
      const peers = ((await ask(sentinel, 'SENTINELS').catch(unlessRefused)) ?? []) as string[][];
      this.topology.peers = peers.map(fieldsIn).map(({ ip, port }) => ({ host: ip!, port: Number(port) }));
      // The old primary may take writes for seconds yet. Losing this socket only loses that early notice.
      sentinel.on('message', (_channel, text: string) => text.startsWith(`${name} `) && this.onLost());
      await inTime(sentinel.subscribe('+switch-master').catch(unlessRefused));
      return { host: primary[0], port: Number(primary[1]) };
    } catch (error) {
      if (!replyCodeOf(error)) throw error;
      throw new WrongServerError(
        messageOf(error),
        "Check that it is a Sentinel, and give the Sentinel's own password as sentinelPassword in the URL.",
      );
    }
  }

  async #joinCluster(address: RedisAddress): Promise<Cluster> {
    const { Cluster } = await import('ioredis');
    const cluster = new Cluster([address], {
      lazyConnect: true,
      enableReadyCheck: false,
      clusterRetryStrategy: () => null,
      slotsRefreshTimeout: TIMEOUT_MS,
      maxRedirections: 6,
      // A certificate has the node's name, and not the address that ioredis would look up.
      dnsLookup: (host, done) => done(null, host),
      redisOptions: { ...this.target.clientOptions, ...this.#socketOptions() },
    });
    await this.#start(cluster);
    this.topology.peers = cluster
      .nodes()
      .map(({ options }) => ({ host: options.host!, port: options.port! }));
    return cluster;
  }

  async #connect(address: RedisAddress, login: RedisTarget['clientOptions']): Promise<Redis> {
    const { Redis } = await import('ioredis');
    const options = { ...login, ...this.#socketOptions(), ...address };
    // Node sends no name of its own accord, and hosted Redis is often routed by it.
    if (options.tls && !isIP(address.host)) options.tls.servername ??= address.host;
    return this.#start(new Redis({ ...options, retryStrategy: null, enableOfflineQueue: false }));
  }

  async #start<Client extends Redis | Cluster>(client: Client): Promise<Client> {
    this.#closing.signal.throwIfAborted();
    this.#clients.add(client);
    // The events have the cause, where the promise says only that the connection closed.
    const failed = new Promise<never>((_, reject) =>
      client.on('error', (error) => reject(fieldsOf(error).lastNodeError ?? error)),
    );
    await inTime(raceAbort(Promise.race([failed, client.connect()]), this.#closing.signal));
    return client;
  }

  #socketOptions(): Pick<RedisOptions, 'tls' | 'lazyConnect' | 'enableReadyCheck' | 'disconnectTimeout'> {
    const tls = this.target.tls && tlsOptionsOf(this.target);
    return { tls, lazyConnect: true, enableReadyCheck: false, disconnectTimeout: 100 };
  }
}

/** Rejects when Redis has not answered in time. */
export function inTime<Result>(reply: Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(new Error(`no reply in ${TIMEOUT_MS / 1000} s`));
    // After a block of the event loop, timers run before the reply that waits on the socket is read.
    const timer = setTimeout(() => setImmediate(giveUp), TIMEOUT_MS).unref();
    reply.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** `HELLO` gives the server's `mode` and `role` to any user, where `INFO` and `ROLE` need a permission. */
async function greet(client: Redis | Cluster): Promise<Record<string, string | undefined>> {
  return fieldsIn(((await inTime(client.call('HELLO').catch(unlessRefused))) ?? []) as string[]);
}

/** For a command that is only a help, and that a proxy or an ACL may refuse. */
function unlessRefused(error: unknown): undefined {
  if (!['ERR', 'NOPERM'].includes(replyCodeOf(error) ?? '')) throw error;
  return undefined;
}

function fieldsIn(reply: string[]): Record<string, string | undefined> {
  return Object.fromEntries(reply.flatMap((name, index) => (index % 2 ? [] : [[name, reply[index + 1]]])));
}

/** Clusters and Sentinels name their nodes by address, so a node's certificate may have the URL's name instead. */
function tlsOptionsOf({ tls, addresses: [{ host }] }: RedisTarget): ConnectionOptions {
  return {
    ...tls,
    checkServerIdentity: (name, certificate) =>
      checkServerIdentity(name, certificate) && checkServerIdentity(tls?.servername ?? host, certificate),
  };
}
