// Compiles the package, and gives it its own copy of the SDK's reducer.
import { execSync } from 'node:child_process';
import { copyFile, rm } from 'node:fs/promises';

const root = new URL('..', import.meta.url);
await rm(new URL('dist', root), { recursive: true, force: true });
execSync('tsc -p tsconfig.json', { cwd: root, stdio: 'inherit' });
await copyFile(
  new URL(import.meta.resolve('@perdure/sdk/internal/run-tree')),
  new URL('dist/run-tree.js', root),
);
