import { existsSync } from 'node:fs';
import { relative } from 'node:path';
import { ConfigurationError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import * as check from '../../protocol/util/checks.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { Program, WorkerOptions } from '../../worker/create-worker.js';
import type { Runtime } from '../../worker/registry/runtime.js';
import type { BundleContents } from '../../workflow/entry/dispatcher.js';
import { CONFIG_FILE } from './config.js';
import type { Project } from './project.js';

// The worker's modules load native code and webpack, so only the commands that need them import them.

type Key = 'workflows' | 'runtime' | 'options';

/** The options that an environment variable cannot express. */
type ProjectOptions = Pick<WorkerOptions, 'payloadStore' | 'temporal'>;

/** The file that the config names under that key. Throws if it names none. */
export function pathOf({ file, root, paths }: Project, key: Key): string {
  const path = paths[key];
  if (path && existsSync(path)) return path;
  if (path) throw new ConfigurationError(`There is no file ${path}. Correct "${key}" in ${file}.`);
  throw new ConfigurationError(
    file
      ? `${file} names no ${key} file. Add "${key}": "src/${key}.ts".`
      : `There is no ${CONFIG_FILE} in ${root} or above it. Go to a project, or make one with "perdure init".`,
  );
}

export async function importOptions(project: Project): Promise<ProjectOptions> {
  if (!project.paths.options) return {};
  const options = await importExport(project, 'options');
  check.assertOptions(
    project.paths.options,
    { payloadStore: check.anything, temporal: check.record },
    options,
  );
  return options as ProjectOptions;
}

/** The options of a worker for the project. */
export async function importWorkerOptions(project: Project): Promise<WorkerOptions> {
  const { workflows, runtime: named } = project.paths;
  const { createRuntime } = await import('../../worker/registry/runtime.js');
  // Workflows that call no model or tool need no runtime, and a registry's agents need no workflows file.
  const runtime = workflows && !named ? createRuntime({}) : await importExport(project, 'runtime');
  if (typeof fieldsOf(fieldsOf(runtime).registry).getRegisteredTypes !== 'function')
    throw new ConfigurationError(`${named} must export what createRuntime() gives, as "runtime".`);
  const workflowsPath = workflows && pathOf(project, 'workflows');
  return { ...(await importOptions(project)), runtime: runtime as Runtime, workflowsPath };
}

/** Loads and checks all the code that a worker for the project would serve. */
export async function loadProject(project: Project): Promise<Program> {
  const options = await importWorkerOptions(project);
  const { loadProgram } = await import('../../worker/create-worker.js');
  return loadProgram(options);
}

/** Bundles the workflows file, and reads its definitions. It runs nothing of the runtime, so it needs no keys. */
export async function bundleProject(project: Project): Promise<BundleContents & { code: string }> {
  const workflowsPath = pathOf(project, 'workflows');
  const { bundleFor } = await import('../../worker/create-worker.js');
  const { inspectBundle } = await import('../../worker/bundling/inspect-bundle.js');
  const code = await bundleFor({ ...(await importOptions(project)), workflowsPath });
  return { code, ...inspectBundle(code) };
}

/** The file's export that is named after its key, or else its default one. TypeScript needs no build. */
export async function importExport(
  project: Project,
  key: string,
  path = pathOf(project, key as Key),
): Promise<unknown> {
  const { createJiti } = await import('jiti');
  const jiti = createJiti(path, { tsconfigPaths: true });
  const exported = await jiti.import<Record<string, unknown>>(path).catch((cause: unknown) => {
    const problem = messageOf(cause).split('\nRequire stack:')[0]!.trim();
    const remedy = /Cannot find (module|package) '[^./]/.test(problem) ? '. Run "npm install".' : '';
    throw new ConfigurationError(`${relative(project.root, path)} cannot be loaded: ${problem}${remedy}`, {
      cause,
    });
  });
  return exported[key] ?? exported.default;
}
