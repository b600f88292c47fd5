import { type ChildProcess, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type DevServer, startDevServer } from '@perdure/sdk/testing';
import { freePort } from '../../packages/sdk/test/support/ports.js';
import type { Plant } from '../plants.js';
import { times } from '../random.js';
import type { World } from './world.js';

export interface WorkerSetup {
  address: string;
  redisUrl?: string;
  bundlePath: string;
  providerUrl: string;
  toolsUrl: string;
  plants: Plant[];
}

const WORKERS = 3;
const CLI = fileURLToPath(new URL('../../packages/sdk/dist/cli/bin.js', import.meta.url));
const SERVER_CONFIG = {
  'history.timerProcessorMaxTimeShift': '50ms',
  'limit.historyCount.suggestContinueAsNew': 50,
};

/** Temporal, Redis and the workers. None of them outlives this process, nor does their folder. */
export class Cluster {
  readonly #dir = mkdtempSync(join(tmpdir(), 'perdure-chaos-'));
  readonly #log = openSync(join(this.#dir, 'log'), 'a');
  readonly #children = new Set<ChildProcess>();
  readonly #workers = new Map<number, ChildProcess>();
  readonly bundlePath = join(this.#dir, 'workflows.js');
  #ports = { temporal: 0, redis: 0 };
  #temporal?: DevServer;
  #redis?: ChildProcess;

  constructor(
    private readonly world: World,
    private readonly urls: Pick<WorkerSetup, 'providerUrl' | 'toolsUrl'>,
  ) {
    process.once('exit', () => {
      for (const child of this.#children) child.kill('SIGKILL');
      void this.#temporal?.close();
      rmSync(this.#dir, { recursive: true, force: true, maxRetries: 5 });
    });
  }

  get address(): string {
    return `127.0.0.1:${this.#ports.temporal}`;
  }

  /** Absent where the tokens travel on Temporal alone. */
  get redisUrl(): string | undefined {
    return this.world.evidence.plan.bus === 'redis' ? `redis://127.0.0.1:${this.#ports.redis}` : undefined;
  }

  /** All that the workers have printed. */
  get log(): string {
    return readFileSync(join(this.#dir, 'log'), 'utf8');
  }

  async start(): Promise<void> {
    this.#ports = { temporal: await freePort(), redis: await freePort() };
    await Promise.all([this.startTemporal(), this.redisUrl && this.startRedis(), this.#bundle()]);
    await Promise.all(times(WORKERS, () => this.startWorker()));
  }

  async startTemporal(): Promise<void> {
    this.#temporal = await startDevServer({
      port: this.#ports.temporal,
      dbFile: join(this.#dir, 'temporal.db'),
      limits: 'production',
      dynamicConfig: SERVER_CONFIG,
    });
    this.world.evidence.processIds.push(this.#temporal.pid);
  }

  async killTemporal(): Promise<void> {
    const server = this.#temporal!;
    this.#temporal = undefined;
    const closed = server.close();
    process.kill(server.pid, 'SIGKILL');
    await closed;
  }

  async startRedis(): Promise<void> {
    const options = ['--port', String(this.#ports.redis), '--bind', '127.0.0.1', '--save', ''];
    const redis = (this.#redis = this.#adopt(spawn('redis-server', options, { cwd: this.#dir })));
    await new Promise<void>((resolve, reject) => {
      redis.stdout!.on('data', (text) => /Ready to accept/.test(text) && resolve());
      redis.once('error', () => reject(new Error('The chaos run needs redis-server on the PATH.')));
      redis.once('exit', () => reject(new Error('redis-server did not start.')));
    });
  }

  killRedis(): Promise<void> {
    return end(this.#redis!, 'SIGKILL');
  }

  async startWorker(): Promise<void> {
    const { address, redisUrl, bundlePath, urls, world } = this;
    const setup: WorkerSetup = { address, redisUrl, bundlePath, ...urls, plants: world.plants };
    const worker = this.#adopt(
      fork(new URL('worker-process.ts', import.meta.url), [JSON.stringify(setup)], {
        execArgv: ['--import', import.meta.resolve('tsx')],
        stdio: ['ignore', this.#log, this.#log, 'ipc'],
      }),
    );
    this.#workers.set(worker.pid!, worker);
    await new Promise((resolve, reject) => {
      worker.once('message', resolve);
      worker.once('exit', (code, signal) => {
        if (!this.#workers.delete(worker.pid!)) return;
        const news = `A worker ended by itself (${signal ?? code}): ${this.log.slice(-2_000)}`;
        world.evidence.surprises.push(news);
        reject(new Error(news));
      });
    });
  }

  signalWorker(pid: number, signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.#workers.get(pid)!.kill(signal);
  }

  async endWorker(pid: number, signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    const worker = this.#workers.get(pid)!;
    this.#workers.delete(pid);
    await end(worker, signal);
    if (signal === 'SIGTERM' && worker.exitCode !== 0)
      this.world.evidence.surprises.push(`A worker shut down badly: ${this.log.slice(-2_000)}`);
  }

  async stop(): Promise<void> {
    this.#workers.clear();
    const children = [...this.#children].map((child) => end(child, 'SIGKILL'));
    await Promise.all([...children, this.#temporal && this.killTemporal()]);
  }

  /** Once, so that a new worker starts without webpack. */
  async #bundle(): Promise<void> {
    const workflows = fileURLToPath(new URL('workflows.ts', import.meta.url));
    writeFileSync(join(this.#dir, 'perdure.config.json'), JSON.stringify({ workflows }));
    const command = [CLI, 'build', '--out', this.bundlePath];
    const build = spawn(process.execPath, command, {
      cwd: this.#dir,
      stdio: ['ignore', this.#log, this.#log],
    });
    const [code] = await once(this.#adopt(build), 'exit');
    if (code !== 0) throw new Error(`The workflows could not be bundled: ${this.log}`);
  }

  #adopt(child: ChildProcess): ChildProcess {
    if (child.pid === undefined) return child;
    this.world.evidence.processIds.push(child.pid);
    this.#children.add(child);
    return child.once('exit', () => this.#children.delete(child));
  }
}

async function end(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  if (child.kill(signal)) await once(child, 'exit');
}
