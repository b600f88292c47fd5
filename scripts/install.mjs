// Installs the dependencies when they are missing or the lock file has changed,
// so that `npm test` and `npm run demo` work on a fresh clone.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const root = new URL('..', import.meta.url);
const modifiedAt = (path) => statSync(new URL(path, root), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modifiedAt('node_modules/.package-lock.json') < modifiedAt('package-lock.json')) {
  console.log('Installing dependencies with npm ci...');
  // On Node 20, npm would warn once for each AI SDK package. They ask for Node 22, and work on 20.19.
  const command = 'npm ci --include=dev --loglevel=error --no-audit --no-fund';
  const { status } = spawnSync(command, { cwd: root, stdio: 'inherit', shell: true });
  process.exit(status ?? 1);
}
