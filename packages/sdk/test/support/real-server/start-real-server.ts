import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { DevServer, DevServerOptions } from '@perdure/sdk/testing';
import { Connection } from '@temporalio/client';
import { LIMITS } from '../../../dist/testing/dev-server/limits.js';
import { type ServerProcess, spawnServer } from '../../../dist/testing/dev-server/server-process.js';
import { read, root, services } from '../compose.js';
import { freePort } from '../ports.js';
import { buildBinaries, findBinaries } from './binaries.js';
import { startPostgres } from './postgres.js';

const LOOPBACK = '127.0.0.1';
const NAMESPACE = 'default';
/** As in deploy/temporal/namespace.sh. */
const RETENTION_SECONDS = 168 * 3_600;
const START_TIMEOUT_MS = 180_000;
const PORT_VARIABLES = ['FRONTEND', 'HISTORY', 'MATCHING', 'WORKER']
  .flatMap((service) => [`${service}_GRPC_PORT`, `${service}_MEMBERSHIP_PORT`])
  .concat('FRONTEND_HTTP_PORT');

export type RealServerOptions = Pick<DevServerOptions, 'limits' | 'dynamicConfig' | 'metricsPort'>;

/**
 * Temporal's real server on a Postgres of its own, set up as docker-compose.yml sets up its image, but on
 * free ports of loopback. It is built first if it is missing. Neither outlives this process.
 *
 * `limits`, and then `dynamicConfig`, are laid over deploy/temporal/dynamic-config.yml.
 */
export async function startRealServer(options: RealServerOptions = {}): Promise<DevServer> {
  const binaries = findBinaries() ?? buildBinaries();
  const postgres = await startPostgres(services.postgres.environment.POSTGRES_USER);
  const folder = mkdtempSync(join(tmpdir(), 'perdure-temporal-'));
  let server: ServerProcess | undefined;
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closing ??= (async () => {
      await server?.stop(0);
      await postgres.close();
      rmSync(folder, { recursive: true, force: true });
    })());

  try {
    await migrate(binaries.sqlTool, folder, postgres.port);
    const env = await serverEnvironment(folder, postgres.port, options);
    server = await spawnServer({ file: binaries.server, args: ['start'], env });
    const address = `${LOOPBACK}:${env.FRONTEND_GRPC_PORT}`;
    await createNamespace(address, server);
    return { address, namespace: NAMESPACE, pid: server.pid, close, [Symbol.asyncDispose]: close };
  } catch (error) {
    await close();
    throw error;
  }
}

/** Runs the Compose stack's own script, which knows the SQL tool by the name that it has in its image. */
async function migrate(sqlTool: string, folder: string, postgresPort: number): Promise<void> {
  symlinkSync(sqlTool, join(folder, 'temporal-sql-tool'));
  await promisify(execFile)('sh', [join(root, 'deploy/temporal/migrate.sh')], {
    env: {
      ...services['temporal-schema'].environment,
      PATH: `${folder}${delimiter}${process.env.PATH}`,
      SQL_HOST: LOOPBACK,
      SQL_PORT: String(postgresPort),
      SQL_PASSWORD: 'unchecked',
    },
    timeout: START_TIMEOUT_MS,
  });
}

async function serverEnvironment(
  folder: string,
  postgresPort: number,
  { limits = 'dev', dynamicConfig, metricsPort }: RealServerOptions,
): Promise<Record<string, string>> {
  const configFile = join(folder, 'dynamic-config.yml');
  const config = read('deploy/temporal/dynamic-config.yml');
  for (const [key, value] of Object.entries({ ...LIMITS[limits], ...dynamicConfig }))
    config[key] = [{ value }];
  // JSON is YAML too.
  writeFileSync(configFile, JSON.stringify(config));

  const env: Record<string, string> = {
    ...services.temporal.environment,
    POSTGRES_SEEDS: LOOPBACK,
    DB_PORT: String(postgresPort),
    POSTGRES_PWD: 'unchecked',
    BIND_ON_IP: LOOPBACK,
    DYNAMIC_CONFIG_FILE_PATH: configFile,
    TEMPORAL_VERSION_CHECK_DISABLED: '1',
    ...(metricsPort !== undefined && { PROMETHEUS_ENDPOINT: `${LOOPBACK}:${metricsPort}` }),
  };
  for (const name of PORT_VARIABLES) env[name] = String(await freePort());
  return env;
}

/** Resolves once the namespace is usable, which is some seconds after it exists. */
async function createNamespace(address: string, server: ServerProcess): Promise<void> {
  let problem: unknown;
  let ending: string | undefined;
  void server.ended.then((how) => (ending = how));
  for (const deadline = Date.now() + START_TIMEOUT_MS; !ending && Date.now() < deadline; await sleep(250)) {
    // A new connection each time, since one that was refused backs off for ever longer.
    const connection = Connection.lazy({ address, interceptors: [] });
    try {
      return await connection.withDeadline(Date.now() + 5_000, () => useNamespace(connection));
    } catch (error) {
      problem = error;
    } finally {
      await connection.close();
    }
  }
  const what = ending ?? `was not ready within ${START_TIMEOUT_MS / 1_000} s`;
  throw new Error(`Temporal's server ${what} (${problem}). It printed: ${server.output().slice(-2_000)}`);
}

async function useNamespace({ workflowService }: Connection): Promise<void> {
  const namespace = NAMESPACE;
  const workflowExecutionRetentionPeriod = { seconds: RETENTION_SECONDS as never };
  await workflowService
    .describeNamespace({ namespace })
    .catch(() => workflowService.registerNamespace({ namespace, workflowExecutionRetentionPeriod }));
  // Each service learns of a namespace by itself. These calls reach matching and history.
  await workflowService.describeTaskQueue({ namespace, taskQueue: { name: 'probe' } });
  await workflowService
    .describeWorkflowExecution({ namespace, execution: { workflowId: 'probe' } })
    .catch((error: Error) => /workflow not found/i.test(error.message) || Promise.reject(error));
}
