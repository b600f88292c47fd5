import { builtinModules } from 'node:module';
import { dirname, relative } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import * as authoring from '../../workflow/index.js';

interface Module {
  resource?: string;
  dependencies: Dependency[];
}

interface Dependency {
  type: string;
  request?: string;
  /** The name that is imported, and those of the members that are read from it. */
  ids?: string[];
}

/** The parts of webpack's compilation that are read here. */
export interface Compilation {
  modules: Iterable<Module>;
  errors: { message: string; module?: Module }[];
  moduleGraph: { getModule(dependency: Dependency): Module | null };
}

/** Temporal has stand-ins for these three in the sandbox. */
const SANDBOXED = ['assert', 'url', 'util'];

export const NODE_ONLY = [
  ...['', '/client', '/http', '/testing'].map((entry) => `@perdure/sdk${entry}`),
  ...['activity', 'client', 'worker', 'testing'].map((name) => `@temporalio/${name}`),
];

/** The nearest problem of a bundle, if it has one, with the chain of imports that leads to it. */
export function explainBundleFailure(
  compilation: Compilation,
  file: string,
  ignored: string[],
): string | undefined {
  const entry = [...compilation.modules]
    .flatMap(({ dependencies }) => dependencies)
    .find(({ request }) => request === '__perdure_workflows');
  const start = entry && compilation.moduleGraph.getModule(entry);
  if (!start) return undefined;
  const shown = ({ resource = '' }: Module): string =>
    resource.includes('node_modules')
      ? resource.replace(/.*node_modules[\\/]/, '')
      : relative(dirname(start.resource ?? file), resource);

  // A map visits what is added to it on the way, so this goes breadth first.
  const chains = new Map([[start, [shown(start)]]]);
  for (const [module, chain] of chains) {
    for (const dependency of module.dependencies) {
      const { request, ids: [name] = [] } = dependency;
      if (name && request === 'ai' && name !== 'jsonSchema') return forbidden([...chain, `${name} from ai`]);
      if (name && isUnexported(dependency, name)) return unexported(name, chain);
      if (request && needsNode(request, ignored)) return forbidden([...chain, request]);
      const imported = compilation.moduleGraph.getModule(dependency);
      if (imported && !chains.has(imported)) chains.set(imported, [...chain, shown(imported)]);
    }
  }
  const [error] = compilation.errors;
  const chain = error?.module && chains.get(error.module);
  const detail = stripVTControlCharacters(error?.message ?? '')
    .split(/\n(?:resolve '|\s+at )/)[0]!
    .trim();
  return error && `The workflows file cannot be bundled${chain ? ` (${chain.join(' → ')})` : ''}: ${detail}`;
}

function needsNode(request: string, ignored: string[]): boolean {
  const name = request.replace(/^node:/, '');
  if (ignored.includes(name)) return false;
  return NODE_ONLY.includes(name) || (builtinModules.includes(name) && !SANDBOXED.includes(name));
}

function forbidden(chain: string[]): string {
  const last = chain.at(-1)!;
  const remedy = last.startsWith('@perdure/')
    ? 'Import from "@perdure/sdk/workflow" there, and use `import type` for anything of the worker.'
    : 'Move that code into a tool and call it with ctx.tool(), or use `import type` if only types are needed.';
  return `Workflow code runs in a sandbox, which has no "${last}". It is imported here:\n  ${chain.join(' → ')}\n${remedy}`;
}

/** Webpack cannot see into the engine, which is compiled already. What is only exported again may be a type. */
function isUnexported({ type, request }: Dependency, name: string): boolean {
  return type === 'harmony import specifier' && request === '@perdure/sdk/workflow' && !(name in authoring);
}

function unexported(name: string, chain: string[]): string {
  return (
    `"@perdure/sdk/workflow" has no export "${name}". It is imported here:\n  ${chain.join(' → ')}\n` +
    'Steps such as sleep() are methods of ctx, and what a worker or a client needs is in "@perdure/sdk".'
  );
}
