import { execFile } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { startDevServer } from '@perdure/sdk/testing';
import { Client, Connection } from '@temporalio/client';
import { startPostgres } from '../../packages/sdk/test/support/real-server/postgres.js';
import { type Contender, newJob, spawnContender } from './contender.js';
import { installPeers, ownVersions } from './install.js';
import { type Entry, ROSTER, type Seat, type Server } from './roster.js';
import { startStandIn } from './stand-in.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
const WARM_UP = { runs: 24, rounds: 10, tokens: 20 };

const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

/** The servers and processes of one comparison. Each starts when it is first needed, and ends with the stage. */
export async function openStage() {
  const standIn = await startStandIn();
  const folder = await mkdtemp(join(tmpdir(), 'perdure-peers-'));
  const cleanUps: (() => unknown)[] = [() => rm(folder, { recursive: true }), () => standIn.close()];
  const versions = ownVersions();
  const started = new Map<string, unknown>();
  let closing: Promise<void> | undefined;

  async function cleanUp(): Promise<void> {
    while (cleanUps.length > 0) await cleanUps.pop()!();
    for (const signal of SIGNALS) process.off(signal, stop);
  }

  const close = () => (closing ??= cleanUp());
  /** Postgres and its folder would outlive this process. */
  const stop = () => void close().finally(() => process.exit(1));
  for (const signal of SIGNALS) process.on(signal, stop);

  function shared<Value>(key: string, start: () => Value): Value {
    if (!started.has(key)) started.set(key, start());
    return started.get(key) as Value;
  }

  const temporal = (kind: Server) =>
    shared(kind, async () => {
      const server = await startDevServer({ tuned: kind === 'tuned' });
      cleanUps.push(() => server.close());
      const connection = await Connection.connect({ address: server.address });
      cleanUps.push(() => connection.close());
      versions['Temporal server'] = (await connection.workflowService.getSystemInfo({})).serverVersion;
      return { address: server.address, pid: server.pid, client: new Client({ connection }) };
    });

  const postgres = () =>
    shared('postgres', async () => {
      const server = await startPostgres('bench');
      cleanUps.push(() => server.close());
      versions.Postgres = server.version;
      return server;
    });

  const bundle = (family: Entry['family']) =>
    shared(`bundle of ${family}`, async () => {
      const path = join(folder, `${family}-bundle.js`);
      if (family === 'temporal') {
        await promisify(execFile)(process.execPath, [pathOf('../peers/temporal-bundle.js'), path]);
      } else {
        const { bundleFor, writeBundle } = await import('@perdure/sdk/internal/worker');
        await writeBundle(
          path,
          await bundleFor({ workflowsPath: pathOf('../contenders/perdure-workflows.js') }),
        );
      }
      return path;
    });

  /** Starts all that a seat's process needs, and gives the function that spawns one. */
  async function prepare({ name, server }: Seat): Promise<() => Promise<Contender>> {
    const { family, options } = ROSTER[name];
    if (family === 'temporal' || family === 'dbos') Object.assign(versions, shared('peers', installPeers));
    const settings = {
      address: server && (await temporal(server)).address,
      databaseUrl: family === 'dbos' ? (await postgres()).url : undefined,
      bundlePath: options?.code === 'bundle' ? await bundle(family) : undefined,
    };
    return async () => {
      const contender = await spawnContender(name, standIn, settings);
      cleanUps.push(() => contender.close());
      return contender;
    };
  }

  return {
    standIn,
    versions,
    temporal,
    prepare,

    /** The seat's lasting process, warmed up with the kind of work that it is about to get. */
    async contender(seat: Seat, work: 'rounds' | 'tokens' = 'rounds'): Promise<Contender> {
      const key = `${seat.name} on ${seat.server}`;
      const contender = await shared(key, async () => (await prepare(seat))());
      await shared(`${key}, warm for ${work}`, async () => {
        const { runs, rounds, tokens } = WARM_UP;
        if (work === 'tokens') return void (await contender.watch(newJob({ tokens }), 2));
        const jobs = Array.from({ length: runs }, () => newJob({ rounds }));
        await contender.run(jobs, { atOnce: runs });
      });
      return contender;
    },

    /** The process that stores the seat's runs, if any does. */
    async serverPid({ name, server }: Seat): Promise<number | undefined> {
      if (server) return (await temporal(server)).pid;
      return ROSTER[name].family === 'dbos' ? (await postgres()).pid : undefined;
    },

    [Symbol.asyncDispose]: close,
  };
}

export type Stage = Awaited<ReturnType<typeof openStage>>;
