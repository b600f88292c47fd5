import { Client as TemporalClient } from '@temporalio/client';
import { openBackend } from '../backend/backend.js';
import { resolveSettings } from '../backend/settings.js';
import { Client } from '../client/client.js';
import { ConfigurationError } from '../protocol/errors/index.js';
import { assertOptions } from '../protocol/util/checks.js';
import { MemoryStreamBus } from '../stream/memory-stream-bus.js';
import type { RuntimeTypes } from '../workflow/define/register.js';
import {
  assembleWorker,
  loadProgram,
  type Program,
  workerChecks,
  type WorkerOptions,
} from './create-worker.js';
import { connectNatively } from './native-connection.js';
import { createRuntime, type Runtime, runtimeChecks, type RuntimeOptions } from './registry/runtime.js';
import type { InferredTools, TypesOfTools } from './tools/tool-types.js';
import type { Worker } from './worker.js';

export type AppOptions = RuntimeOptions & WorkerOptions;

/** A worker and a client in one process. They share their connections, and tokens pass in memory. */
export interface App<Types extends RuntimeTypes = RuntimeTypes> extends AsyncDisposable {
  readonly runtime: Runtime<Types>;
  /** The worker takes work once its `run()` is called. */
  createWorker(): Promise<Worker>;
  /** The same client each time. */
  client(): Client;
  /** Shuts the workers down, and lets go of the connections. SIGINT and SIGTERM do the same. */
  close(): Promise<void>;
}

/** Takes the options of `createRuntime()`, or a `runtime`, together with those of `createWorker()`. */
export function createApp<
  Model extends string = never,
  const Tools = unknown,
  Inputs = unknown,
  Server extends string = never,
>(
  options: RuntimeOptions<Model, InferredTools<Tools, Inputs>, Server> & WorkerOptions,
): Promise<App<{ models: Model; tools: TypesOfTools<Tools>; mcpServers: Server }>>;
export function createApp(options: AppOptions): Promise<App>;
export async function createApp(options: AppOptions): Promise<App> {
  assertOptions('createApp()', { ...runtimeChecks, ...workerChecks }, options);
  const { models, tools, registry, env, mcp, exec, ...rest } = options;
  if (rest.runtime && (models || tools || registry || env || mcp || exec)) {
    throw new ConfigurationError(
      'createApp() takes either a runtime, or models, tools, registry, env, mcp and exec.',
    );
  }
  const runtime = rest.runtime ?? createRuntime({ models, tools, registry, env, mcp, exec });
  const workerOptions = { ...rest, runtime };
  return { runtime, ...(await openApp(workerOptions, () => loadProgram(workerOptions))) };
}

/** An app less its runtime. `load` is called once, for the first worker. */
export async function openApp(
  options: WorkerOptions,
  load: () => Promise<Program>,
): Promise<Omit<App, 'runtime'>> {
  const settings = resolveSettings(options);
  const backend = await openBackend(
    { ...settings, streamBus: settings.streamBus ?? new MemoryStreamBus() },
    options.temporal?.dataConverter,
    options.temporal?.interceptors?.client,
  );
  const connection = await connectNatively(settings).catch(async (error) => {
    await backend.close();
    throw error;
  });
  const starter = new TemporalClient({
    connection,
    namespace: settings.namespace,
    dataConverter: backend.dataConverter,
    interceptors: options.temporal?.interceptors?.client,
  });
  const client = new Client(backend, { starter, release: async () => {} });
  const workers: Promise<Worker>[] = [];
  let program: Promise<Program> | undefined;
  let closing: Promise<void> | undefined;

  async function close(): Promise<void> {
    await Promise.allSettled(workers.map(async (worker) => (await worker).shutdown()));
    await client.close();
    await Promise.all([connection.close(), backend.close()]);
  }

  /** Otherwise a script that waits for a result would outlive Ctrl-C. It is not awaited: it waits for the worker. */
  async function closeIfSignalled(wasSignalled: boolean): Promise<void> {
    if (wasSignalled) void app.close();
  }

  const app: Omit<App, 'runtime'> = {
    createWorker() {
      if (closing) return Promise.reject(new ConfigurationError('The app is closed. Create another.'));
      program ??= load();
      workers.push(
        program.then((loaded) => assembleWorker(loaded, options, backend, connection, closeIfSignalled)),
      );
      return workers.at(-1)!;
    },
    client: () => client,
    close: () => (closing ??= close()),
    [Symbol.asyncDispose]: () => app.close(),
  };
  return app;
}
