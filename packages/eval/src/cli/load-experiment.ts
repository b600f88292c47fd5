import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { WorkerOptions } from '@perdure/sdk';
import { ConfigurationError, filePayloadStore } from '@perdure/sdk/client';
import { check } from '@perdure/sdk/internal';
import {
  type Cli,
  importExport,
  importOptions,
  importWorkerOptions,
  namesServer,
} from '@perdure/sdk/internal/cli';
import type { Experiment } from '../experiments/experiment.js';
import { folderOf } from './open-evaluation.js';

/** The file's experiment. An experiment that names no code of its own runs the project's. */
export async function loadExperiment(cli: Cli, file: string): Promise<Experiment> {
  const { project } = cli;
  const path = resolve(cli.io.cwd, file);
  if (!existsSync(path)) throw new ConfigurationError(`There is no file ${path}.`);
  const given = (await importExport(project, 'experiment', path)) as Experiment;
  if (check.record(given)[0] || !given.variants)
    throw new ConfigurationError(
      `${file} must export an experiment: export default defineExperiment({ ... }).`,
    );
  if (given.runtime) return { ...(await importOptions(project)), ...given };
  const { workflowsPath, ...options } = await importWorkerOptions(project);
  return { ...options, ...(!given.bundlePath && { workflowsPath }), ...given };
}

export interface Server {
  settings: WorkerOptions;
  /** @param isFinished Whether the experiment has no more use for the state of its runs. */
  close(isFinished: boolean): Promise<void>;
}

/** The Temporal server that is named, or the server of `perdure dev`, or else a server for this experiment alone. */
export async function serverFor(
  cli: Cli,
  { id, address, payloadStore }: Experiment & { id: string },
): Promise<Server> {
  const { project } = cli;
  if (address || namesServer(project)) return { settings: {}, close: async () => {} };
  if (project.dev)
    return {
      settings: { address: project.dev.address, namespace: project.dev.namespace, tls: false },
      close: async () => {},
    };

  const folder = join(folderOf(cli), 'experiments', id);
  const { startDevServer } = await import('@perdure/sdk/testing');
  const server = await startDevServer({ dbFile: join(folder, 'temporal.db') });
  return {
    settings: {
      address: server.address,
      namespace: server.namespace,
      tls: false,
      payloadStore: payloadStore ?? filePayloadStore(join(folder, 'payloads')),
    },
    async close(isFinished) {
      await server.close();
      if (isFinished) await rm(folder, { recursive: true, force: true });
    },
  };
}
