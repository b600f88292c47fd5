// Most of a bundle is Temporal's sandbox and Perdure's engine, and compiling those is most of a worker's start.
// So the package's build compiles them once, and a worker compiles only the user's code.
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
// oxlint-disable-next-line import/default -- Node gives a CommonJS module's exports as its default.
import modules from '../../workflow/entry/modules.cjs';
import { builtFile } from './paths.js';

export const ENGINE_GLOBAL = '__PERDURE_ENGINE__';
export const ENGINE_ENTRY = builtFile('workflow/entry/modules.cjs');
/** @build The package's build script writes it. */
export const ENGINE_BUNDLE = builtFile('engine-bundle.js');

const BY_PATH = new Map([
  [builtFile('workflow/index.js'), '@perdure/sdk/workflow'],
  [builtFile('workflow/entry/dispatcher.js'), '@perdure/sdk/dispatcher'],
]);

/** The expression that gives an imported module, if the engine has it. */
export function engineModuleFor(request: string, from: string): string | undefined {
  const name = BY_PATH.get(resolve(from, request)) ?? request;
  return Object.hasOwn(modules, name) ? `var ${ENGINE_GLOBAL}[${JSON.stringify(name)}]()` : undefined;
}

/** One bundle of the engine and the code that was compiled without it, with a source map of both. */
export async function withEngine(bundle: string): Promise<string> {
  const [engine, own] = [await readFile(ENGINE_BUNDLE, 'utf8'), bundle].map(split) as [Part, Part];
  const sections = [
    { offset: { line: 0, column: 0 }, map: engine.map },
    { offset: { line: engine.code.split('\n').length - 1, column: 0 }, map: own.map },
  ];
  const map = Buffer.from(JSON.stringify({ version: 3, file: own.map.file, sections })).toString('base64');
  return `${engine.code}${own.code}${MAP_COMMENT}data:application/json;base64,${map}`;
}

interface Part {
  /** It ends with a line break. */
  code: string;
  map: { file: string };
}

export const MAP_COMMENT = '//# sourceMappingURL=';

function split(bundle: string): Part {
  const at = bundle.lastIndexOf(MAP_COMMENT);
  const map = Buffer.from(bundle.slice(bundle.indexOf(',', at) + 1), 'base64').toString();
  return { code: bundle.slice(0, at), map: JSON.parse(map) };
}
