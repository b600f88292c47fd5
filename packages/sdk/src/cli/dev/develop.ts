import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { openBackend } from '../../backend/backend.js';
import { Client } from '../../client/client.js';
import { ConfigurationError, DevServerError } from '../../protocol/errors/index.js';
import { choosePorts } from '../../testing/dev-server/ports.js';
import { startDevServer } from '../../testing/dev-server/start-dev-server.js';
import { readText } from '../files/read-text.js';
import type { Cli } from '../program/cli.js';
import { type Config, loadConfig } from '../project/config.js';
import { devFiles, type DevState, readDevState } from '../project/dev-state.js';
import { namesServer, onDevServer, settingsOf } from '../project/project.js';
import { importOptions, pathOf } from '../project/user-code.js';
import { styled } from '../terminal/output.js';
import { serveGateway } from './gateway-server.js';
import { watchSources } from './watch-sources.js';
import { Workers } from './workers.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface DevFlags {
  port?: number;
  uiPort?: number;
  gatewayPort?: number;
  cors?: string[];
}

/** Runs until a signal comes. It always has a server of its own, since the one in the settings may be production. */
export async function develop(cli: Cli, flags: DevFlags): Promise<void> {
  // Workers get the variables as they were, and read `.env` anew, so that a key put there takes effect.
  const inherited = { ...cli.io.env };
  const config = loadConfig(cli.io.cwd, inherited);
  if (!config.paths.workflows) pathOf(config, 'runtime');
  const running = readDevState(config.root);
  const files = devFiles(config.root);
  if (running) {
    throw new ConfigurationError(
      `"perdure dev" already runs for this project, as process ${running.pid}. Stop it, or delete ${files.state} if it does not.`,
    );
  }

  const { promise: stopped, stop } = stopper();
  const onSignal = (): void => stop();
  const cleanUps: (() => unknown)[] = [];
  try {
    const accessToken = prepareFolder(files);
    let isUp = false;
    const server = await startDevServer({
      port: await choosePort(flags.port, 7233),
      limits: config.devLimits,
      ui: (await choosePort(flags.uiPort, 8233)) ?? true,
      dbFile: files.database,
      // Once the server is up, it logs only if it stops by itself.
      log: (message) => (isUp ? stop(new DevServerError(message)) : cli.err.text(message, '\n')),
    });
    isUp = true;
    cleanUps.push(() => server.close());
    const { address, namespace, uiUrl = '' } = server;

    const project = onDevServer(config, { address, namespace });
    Object.assign(cli.io.env, project.env);
    const { payloadStore, temporal } = await importOptions(project);
    const settings = settingsOf(project, { payloadStore, logger: { warn: cli.warn } });
    const client = new Client(await openBackend(settings, temporal?.dataConverter));
    cleanUps.push(() => client.close());

    const port = await choosePort(flags.gatewayPort, 7300);
    const gateway = await serveGateway({ client, accessToken, corsOrigins: flags.cors }, port);
    cleanUps.push(gateway.close);

    // Until here a signal ends the process at once, even in a download, and the server goes with it.
    for (const signal of SIGNALS) process.on(signal, onSignal);
    const state: DevState = { pid: process.pid, address, namespace, uiUrl, gatewayUrl: gateway.url };
    writeFileSync(files.state, JSON.stringify(state));
    cleanUps.push(() => rmSync(files.state, { force: true }));
    drawAddresses(cli, config, state, settings.taskQueue);

    const launch = {
      cwd: config.root,
      env: inherited,
      target: { address, namespace, taskQueue: settings.taskQueue },
    };
    const workers = new Workers(cli, launch, gateway.serve);
    cleanUps.push(() => workers.close());
    cleanUps.push(await watchSources(project, (path) => workers.reload(path), cli.warn));
    workers.reload();
    await stopped;
    cli.out.line('Stopping. Runs are kept, and go on at the next "perdure dev".');
  } finally {
    for (const cleanUp of cleanUps.reverse()) await Promise.allSettled([cleanUp()]);
    for (const signal of SIGNALS) process.off(signal, onSignal);
  }
}

function stopper(): { promise: Promise<void>; stop(error?: Error): void } {
  let stop!: (error?: Error) => void;
  const promise = new Promise<void>(
    (resolve, reject) => (stop = (error) => (error ? reject(error) : resolve())),
  );
  promise.catch(() => {});
  return { promise, stop };
}

/** Returns the gateway's token, which stays the same from one start to the next. */
function prepareFolder({ folder, token }: ReturnType<typeof devFiles>): string {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(join(folder, '.gitignore'), '*\n');
  if (!existsSync(token)) writeFileSync(token, randomBytes(24).toString('hex'), { mode: 0o600 });
  return readText(token).trim();
}

/** Returns undefined for "any free port". A port that was asked for is never replaced by another. */
async function choosePort(asked: number | undefined, usual: number): Promise<number | undefined> {
  if (asked !== undefined) return asked || undefined;
  return choosePorts({ port: usual }).then(
    () => usual,
    () => undefined,
  );
}

function drawAddresses(cli: Cli, config: Config, state: DevState, taskQueue: string): void {
  const token = relative(cli.io.cwd, devFiles(config.root).token);
  cli.out.table([
    ['Temporal', styled('cyan', state.address), `task queue "${taskQueue}"`],
    ['Web UI', styled('cyan', state.uiUrl)],
    ['Gateway', styled('cyan', state.gatewayUrl), `its bearer token is in ${token}`],
  ]);
  if (!namesServer(config)) return;
  cli.warn(
    'The settings name a Temporal server, and the other commands talk to that one. ' +
      `For this one, run them with TEMPORAL_ADDRESS=${state.address}, or take the address out of the settings.`,
  );
}
