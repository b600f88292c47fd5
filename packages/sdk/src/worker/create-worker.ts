import { readFile } from 'node:fs/promises';
import {
  type NativeConnection,
  Worker as TemporalWorker,
  type WorkerOptions as TemporalWorkerOptions,
} from '@temporalio/worker';
import { type Backend, openBackend } from '../backend/backend.js';
import { resolveSettings, settingChecks, type Settings } from '../backend/settings.js';
import { ConfigurationError } from '../protocol/errors/index.js';
import { MODEL_ACTIVITY, TOOL_ACTIVITY } from '../protocol/stored/step-records.js';
import * as check from '../protocol/util/checks.js';
import { assertOptions } from '../protocol/util/checks.js';
import { type Duration, toMilliseconds } from '../protocol/util/duration.js';
import { modelActivity } from './activities/model-activity.js';
import { questionActivities } from './activities/question-activities.js';
import type { Rehearsal } from './activities/rehearsal.js';
import { toolActivity } from './activities/tool-activity.js';
import { createWorkerContext, workerInfoOf } from './activities/worker-context.js';
import { readBundle } from './bundling/bundle-file.js';
import { bundleWorkflows } from './bundling/bundle-workflows.js';
import { inspectBundle } from './bundling/inspect-bundle.js';
import { PREBUILT_BUNDLE } from './bundling/paths.js';
import { preludeOf } from './bundling/prelude.js';
import { TOKEN_INTERVAL_MS } from './heartbeats/heartbeats.js';
import { connectNatively, rotateApiKey } from './native-connection.js';
import { Catalog } from './registry/catalog.js';
import { checkDefinitions } from './registry/check-definitions.js';
import { partsOf, type Runtime, type RuntimeParts } from './registry/runtime.js';
import { runEndSink } from './run-ends.js';
import { Worker } from './worker.js';

const OWN_OPTIONS = ['connection', 'namespace', 'taskQueue', 'workflowsPath', 'workflowBundle'] as const;

export interface WorkerOptions extends Settings {
  /** By default the last one that was created. */
  runtime?: Runtime;
  /** The path or file URL of a `.ts`, `.js` or `.mjs` file. Not needed where the registry serves every agent. */
  workflowsPath?: string | URL;
  /** The file that `perdure build` wrote, in place of `workflowsPath`. The worker then starts without webpack. */
  bundlePath?: string | URL;
  /** How long steps may go on after a shutdown began, before another worker gets them. @default '10s' */
  shutdownGraceTime?: Duration;
  /**
   * How long this worker hands a run's steps on to others, when it lacks a tool, a model or a definition that the run
   * recorded. After that, what it lacks counts as removed. @default '1m'
   */
  handOverTime?: Duration;
  /** Kills this process when a tool blocks the event loop past its `timeout`, so that a supervisor starts another. @default false */
  exitOnBlockedTool?: boolean;
  /** Passed on to Temporal's worker. */
  temporal?: Omit<Partial<TemporalWorkerOptions>, (typeof OWN_OPTIONS)[number]>;
}

const pathCheck = check.must(
  'a path or a file URL',
  (value) => value instanceof URL || typeof value === 'string',
);

export const workerChecks: Record<keyof WorkerOptions, check.Check> = {
  ...settingChecks,
  runtime: check.record,
  workflowsPath: pathCheck,
  bundlePath: pathCheck,
  shutdownGraceTime: check.duration,
  handOverTime: check.duration,
  exitOnBlockedTool: check.flag,
  temporal: check.must(
    `an object of Temporal's worker options, without ${OWN_OPTIONS.join(', ')}`,
    (value) => !check.record(value)[0] && !OWN_OPTIONS.some((key) => key in (value as object)),
  ),
};

/** The code and the definitions that a worker runs. Making it needs no server. */
export interface Program {
  code: string;
  catalog: Catalog;
  runtime: RuntimeParts;
  rehearsal?: Rehearsal;
}

/** Checks every definition, and connects. The worker takes work once `run()` is called. */
export async function createWorker(options: WorkerOptions = {}): Promise<Worker> {
  assertOptions('createWorker()', workerChecks, options);
  const settings = resolveSettings(options);
  const program = await loadProgram(options);
  const backend = await openBackend(
    settings,
    options.temporal?.dataConverter,
    options.temporal?.interceptors?.client,
  );
  let native: NativeConnection | undefined;
  const release = async (): Promise<void> => void (await Promise.all([native?.close(), backend.close()]));
  try {
    native = await connectNatively(settings);
    return await assembleWorker(program, options, backend, native, release);
  } catch (error) {
    await release();
    throw error;
  }
}

export async function bundleFor({
  workflowsPath,
  bundlePath,
  temporal = {},
}: WorkerOptions): Promise<string> {
  if (bundlePath !== undefined && workflowsPath !== undefined) {
    throw new ConfigurationError('A worker takes either a workflowsPath or a bundlePath.');
  }
  if (bundlePath !== undefined) return readBundle(bundlePath);
  const {
    bundlerOptions,
    interceptors,
    dataConverter: { payloadConverterPath, failureConverterPath } = {},
  } = temporal;
  const workflowInterceptorModules = interceptors?.workflowModules;
  const bundler = {
    ...bundlerOptions,
    workflowInterceptorModules,
    payloadConverterPath,
    failureConverterPath,
  };
  const isPrebuilt = workflowsPath === undefined && !Object.values(bundler).some(Boolean);
  return isPrebuilt
    ? readFile(PREBUILT_BUNDLE, 'utf8')
    : bundleWorkflows(workflowsPath, bundler, temporal.showStackTraceSources);
}

export async function loadProgram(options: WorkerOptions): Promise<Program> {
  const workflowsPath = options.workflowsPath ?? options.bundlePath;
  const runtime = partsOf(options.runtime);
  const code = await bundleFor(options);
  const contents =
    workflowsPath === undefined ? { definitions: [], plainWorkflows: [] } : inspectBundle(code);
  const catalog = new Catalog(contents, runtime);
  await checkDefinitions(catalog, runtime);
  if (catalog.names.length === 0 && workflowsPath !== undefined) {
    throw new ConfigurationError(
      `${workflowsPath} defines no workflow() or agent(), and the registry is empty.`,
    );
  }
  return { code, catalog, runtime };
}

export async function assembleWorker(
  { code, catalog, runtime, rehearsal }: Program,
  options: WorkerOptions,
  backend: Backend,
  connection: NativeConnection,
  release: (wasSignalled: boolean) => Promise<void>,
): Promise<Worker> {
  const { namespace, taskQueue } = backend.settings;
  const { temporal = {}, shutdownGraceTime = '10s' } = options;
  const graceMs = toMilliseconds(shutdownGraceTime, 'shutdownGraceTime');
  const worker = { ...(await createWorkerContext(backend, runtime, catalog, options)), rehearsal };
  const prelude = preludeOf(catalog.bundle, {
    encrypts: backend.settings.cipher !== undefined,
    rehearses: rehearsal !== undefined,
    keepsCallStacks: temporal.showStackTraceSources === true,
    info: workerInfoOf(worker),
  });
  const { bundlerOptions: _, interceptors, activities, ...passed } = temporal;
  const shared = {
    connection,
    namespace,
    shutdownGraceTime: graceMs,
    // Each activity paces its own heartbeats.
    maxHeartbeatThrottleInterval: TOKEN_INTERVAL_MS / 2,
    // Steps mostly wait for the network.
    ...(!passed.tuner && { maxConcurrentActivityTaskExecutions: 1_000 }),
    ...passed,
    interceptors: { ...interceptors, workflowModules: [] },
    dataConverter: backend.dataConverter,
  };
  const callModel = modelActivity(worker);

  const main = await TemporalWorker.create({
    // How long a run waits for the worker that had it last, which may be dead.
    stickyQueueScheduleToStartTimeout: '2s',
    // Runs that wait, such as idle sessions, drop out of memory as others come.
    maxCachedWorkflows: 500,
    // With no cache, a second task would evict a run in the middle of a local activity, and stall it for 10 s.
    ...(passed.maxCachedWorkflows === 0 && !passed.tuner && { maxConcurrentWorkflowTaskExecutions: 1 }),
    ...shared,
    taskQueue,
    workflowBundle: { code: prelude + code },
    sinks: { ...passed.sinks, ...runEndSink(backend) },
    activities: {
      ...activities,
      ...questionActivities(worker),
      [MODEL_ACTIVITY]: callModel,
      [TOOL_ACTIVITY]: toolActivity(worker),
    },
  });
  const limited = Object.entries(worker.modelQueues).map(([name, queue]) =>
    TemporalWorker.create({
      ...shared,
      taskQueue: queue,
      activities: { [MODEL_ACTIVITY]: callModel },
      maxTaskQueueActivitiesPerSecond: runtime.models.get(name)!.rateLimit!.requestsPerMinute / 60,
    }),
  );
  const stopRotating = rotateApiKey(connection, backend.settings);
  return new Worker(taskQueue, [main, ...(await Promise.all(limited))], {
    onShutdown: () => worker.watchdog.shutDownAfter(graceMs),
    async release(wasSignalled) {
      stopRotating();
      await Promise.all([worker.mcp.close(), worker.watchdog.close()]);
      await release(wasSignalled);
    },
  });
}
