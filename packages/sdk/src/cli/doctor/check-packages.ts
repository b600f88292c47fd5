import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fieldsOf } from '../../protocol/util/values.js';
import { builtFile } from '../../worker/bundling/paths.js';
import { readJson } from '../files/read-json.js';
import { failed, ok, skipped, type Verdict } from './verdict.js';

/**
 * Two versions of Temporal's SDK in one process crash on import, or do not recognise each other's errors.
 * So each of its packages that the app in `root` would load must have the version that Perdure loads.
 */
export function checkPackages(root: string): Verdict {
  const ours = temporalDependencies(readJson(builtFile('../package.json')));
  const version = ours['@temporalio/client']!;
  const names = Object.keys({ ...ours, ...temporalDependencies(findManifest(root, '.')) });
  const installed = names.flatMap((name) => {
    const manifest = findManifest(root, join('node_modules', name));
    // Not all under that scope are released with the SDK. Those that are depend on its other packages.
    const isOfSdk =
      name in ours || Object.keys(fieldsOf(fieldsOf(manifest).dependencies)).some((each) => each in ours);
    return manifest && isOfSdk ? [{ name, found: String(fieldsOf(manifest).version) }] : [];
  });
  if (installed.length === 0) return skipped("The app has none of Temporal's packages.");

  const others = installed.filter(({ found }) => found !== version);
  if (others.length === 0) return ok(`Temporal's packages are at ${version}, as Perdure's are.`);
  return failed(
    `The app has ${others.map(({ name, found }) => `${name} ${found}`).join(', ')}, and Perdure uses ${version}. ` +
      "Two versions of Temporal's SDK cannot share a process. " +
      `Run "npm install --save-exact ${others.map(({ name }) => `${name}@${version}`).join(' ')}".`,
  );
}

function temporalDependencies(manifest: unknown): Record<string, string> {
  const { dependencies, devDependencies, peerDependencies } = fieldsOf(manifest);
  return Object.fromEntries(
    [devDependencies, peerDependencies, dependencies]
      .flatMap((list) => Object.entries(fieldsOf(list)))
      .filter(([name]) => name.startsWith('@temporalio/'))
      .map(([name, range]) => [name, String(range)]),
  );
}

/** The nearest `<path>/package.json` from `folder` upward, which is where Node looks. */
function findManifest(folder: string, path: string): unknown {
  const file = join(folder, path, 'package.json');
  if (existsSync(file)) return readJson(file);
  return dirname(folder) === folder ? undefined : findManifest(dirname(folder), path);
}
