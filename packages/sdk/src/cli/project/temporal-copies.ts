import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** Each path of imports by which an app's own Temporal packages reach @temporalio/proto. */
const PATHS = [
  ['client'],
  ['client', 'common'],
  ['worker'],
  ['worker', 'client'],
  ['worker', 'common'],
  ['worker', 'nexus'],
];

/**
 * The version of the app's own Temporal packages, if they would crash in a process that has not loaded
 * Perdure first. They do when Perdure's @temporalio/proto took the top of node_modules, and left each a copy.
 */
export function splitTemporalVersion(root: string): string | undefined {
  const manifest = join(root, 'package.json');
  const { dependencies, devDependencies } = read(manifest);
  const declared = { ...devDependencies, ...dependencies };
  const copies = new Set(
    PATHS.filter(([first]) => `@temporalio/${first}` in declared).flatMap((path) =>
      resolve(manifest, [...path, 'proto']),
    ),
  );
  const versions = [...copies].map((copy) => read(copy).version);
  return versions.find((version, index) => versions.indexOf(version) !== index);
}

function resolve(manifest: string, names: string[]): string[] {
  try {
    return [
      names.reduce((from, name) => createRequire(from).resolve(`@temporalio/${name}/package.json`), manifest),
    ];
  } catch {
    return [];
  }
}

function read(manifest: string): { version?: string; dependencies?: object; devDependencies?: object } {
  try {
    return JSON.parse(readFileSync(manifest, 'utf8'));
  } catch {
    return {};
  }
}
