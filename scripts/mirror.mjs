// A git URL installs the root of a repository, so the root package.json has to stand in for the SDK's.
// `npm run mirror` copies what an install needs from packages/sdk/package.json. With --check, this
// script only says whether the copy is current.
import { readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { isDeepStrictEqual } from 'node:util';

const SDK = 'packages/sdk';

const read = (path) => JSON.parse(readFileSync(path, 'utf8'));
const sdk = read(`${SDK}/package.json`);
const root = read('package.json');

/** Makes each path in a value start from the root. */
function rebase(value) {
  if (typeof value === 'string') return `./${posix.join(SDK, value)}`;
  if (Array.isArray(value)) return value.map(rebase);
  return value && Object.fromEntries(Object.entries(value).map(([key, each]) => [key, rebase(each)]));
}

const mirror = {
  version: sdk.version,
  type: sdk.type,
  engines: sdk.engines,
  files: [...sdk.files, 'package.json'].map((path) => path.replace(/^!?/, `$&${SDK}/`)),
  exports: rebase(sdk.exports),
  types: rebase(sdk.types),
  typesVersions: rebase(sdk.typesVersions),
  // A bare path is a command named after its package, and the root has another name.
  bin: rebase(typeof sdk.bin === 'string' ? { [posix.basename(sdk.name)]: sdk.bin } : sdk.bin),
  dependencies: sdk.dependencies,
  optionalDependencies: sdk.optionalDependencies,
  peerDependencies: sdk.peerDependencies,
  peerDependenciesMeta: sdk.peerDependenciesMeta,
};

const stale = Object.keys(mirror).filter((field) => !isDeepStrictEqual(root[field], mirror[field]));
if (!process.argv.includes('--check')) {
  writeFileSync('package.json', `${JSON.stringify({ ...root, ...mirror }, null, 2)}\n`);
} else if (stale.length > 0) {
  console.error(`package.json differs from ${SDK}/package.json in: ${stale.join(', ')}. Run npm run mirror.`);
  process.exitCode = 1;
}
