import { fork, spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { type Client, type ClientOptions, createClient } from '@perdure/sdk';
import { type DevServer, type DevServerOptions, startDevServer } from '@perdure/sdk/testing';
import { freePort } from '../../packages/sdk/test/support/ports.js';
import { startProvider } from '../../packages/sdk/test/support/provider.js';

export interface WorkerProcess {
  /** Resolves when it has exited. */
  kill(signal?: NodeJS.Signals): Promise<unknown>;
  /** After a garbage collection. */
  memory(): Promise<NodeJS.MemoryUsage & { peakRss: number }>;
}

/** A tuned dev server and a stand-in provider. All that is started through it ends with it. */
export const startRig = async (options?: DevServerOptions) => rigOn(await startDevServer(options));

/** The same around any server, which ends with it too. */
export async function rigOn(server: DevServer) {
  const provider = await startProvider({ keepRequests: false });
  const { address } = server;
  const cleanUps: (() => unknown)[] = [() => server.close(), () => provider.close()];
  /** Emits what the workers' tools report. */
  const tools = new EventEmitter();

  return {
    address,
    provider,
    tools,
    defer: (cleanUp: () => unknown) => cleanUps.push(cleanUp),

    async client(options?: ClientOptions): Promise<Client> {
      const client = await createClient({ address, ...options });
      cleanUps.push(() => client.close());
      return client;
    },

    /** Gives its URL. Clients connect as soon as it is up. */
    async redis(): Promise<string> {
      const port = String(await freePort());
      const redis = spawn('redis-server', ['--port', port, '--bind', '127.0.0.1', '--save', '']);
      cleanUps.push(() => redis.kill());
      return `redis://127.0.0.1:${port}`;
    },

    async worker(env: Record<string, string> = {}): Promise<WorkerProcess> {
      const child = fork(new URL('worker-process.ts', import.meta.url), {
        execArgv: ['--expose-gc', '--import', 'tsx'],
        env: { PATH: process.env.PATH, TEMPORAL_ADDRESS: address, BENCH_PROVIDER: provider.baseURL, ...env },
      });
      const exited = once(child, 'exit');
      const kill = (signal: NodeJS.Signals = 'SIGKILL') => (child.kill(signal), exited);
      cleanUps.push(kill);
      await once(child, 'message');
      child.on('message', (news) =>
        typeof news === 'string' ? tools.emit(news) : child.emit('memory', news),
      );
      return { kill, memory: async () => (child.send('memory'), (await once(child, 'memory'))[0]) };
    },

    async [Symbol.asyncDispose]() {
      for (const cleanUp of cleanUps.toReversed()) await cleanUp();
    },
  };
}

export function percentile(values: number[], fraction: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return Math.round(sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * fraction))]! * 10) / 10;
}

export const megabytes = (bytes: number): number => Math.round(bytes / 1e4) / 100;

export const GO = { input: { message: 'go' } };
