import { randomUUID } from 'node:crypto';
import type { Client } from '../client/client.js';
import { ConfigurationError } from '../protocol/errors/index.js';
import { type App, type AppOptions, createApp } from '../worker/create-app.js';
import type { WorkerOptions } from '../worker/create-worker.js';
import type { RuntimeOptions } from '../worker/registry/runtime.js';
import type { InferredTools } from '../worker/tools/tool-types.js';
import type { Worker } from '../worker/worker.js';
import type { AgentDefinition } from '../workflow/define/agent.js';
import type { Definition, InputOf, Optionally, OutputOf } from '../workflow/define/definition.js';
import { type DevServerOptions, startDevServer } from './dev-server/start-dev-server.js';

export interface TestAppOptions extends WorkerOptions {
  /** Served from the registry, so that they need no workflows file. */
  agents?: AgentDefinition[];
  /** The limits of the server that the app starts, as for `startDevServer`. It is refused beside `address`. */
  limits?: DevServerOptions['limits'];
}

export interface TestApp extends App {
  readonly address: string;
  readonly taskQueue: string;
  /** It is running already. */
  readonly worker: Worker;
  client(): Client;
  /** Starts a workflow or an agent, and waits for its result. */
  run<Target extends Definition | string>(
    definition: Target,
    ...input: Optionally<InputOf<Target>>
  ): Promise<OutputOf<Target>>;
}

/**
 * An app with a running worker, on a task queue of its own. It starts a real Temporal server unless it is
 * given an `address`, and never takes one from the environment, which may name production.
 */
export function createTestApp<const Tools = unknown, Inputs = unknown>(
  options?: RuntimeOptions<string, InferredTools<Tools, Inputs>> & TestAppOptions,
): Promise<TestApp>;
export function createTestApp(options: AppOptions & TestAppOptions): Promise<TestApp>;
export async function createTestApp({
  agents = [],
  limits,
  ...options
}: AppOptions & TestAppOptions = {}): Promise<TestApp> {
  if (limits !== undefined && options.address !== undefined) {
    throw new ConfigurationError(
      'createTestApp cannot set limits on the server at an address. Give them to startDevServer, or leave address out.',
    );
  }
  const server = options.address === undefined ? await startDevServer({ limits }) : undefined;
  const address = options.address ?? server!.address;
  const { taskQueue = `test-${randomUUID()}` } = options;
  const local = server && { namespace: server.namespace, tls: false };
  let app: App | undefined;

  async function close(): Promise<void> {
    await app?.close();
    await server?.close();
  }

  try {
    app = await createApp({ shutdownGraceTime: 0, ...local, ...options, address, taskQueue });
    for (const agent of agents) app.runtime.registry.register(agent);
    const worker = await app.createWorker();
    void worker.run();
    const client = app.client();
    const run = async (definition: Definition | string, input?: unknown): Promise<never> =>
      (await client.start(definition as string, { input })).result() as Promise<never>;
    return { ...app, address, taskQueue, worker, run, close, [Symbol.asyncDispose]: close };
  } catch (error) {
    await close();
    throw error;
  }
}
