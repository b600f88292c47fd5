import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';

const PEERS = new URL('../peers/', import.meta.url);
const ROOT = new URL('../../', import.meta.url);

const versionIn = (folder: URL, name: string): string =>
  JSON.parse(readFileSync(new URL(`node_modules/${name}/package.json`, folder), 'utf8')).version;

/** Installs the peers' packages unless those of the lock file are there, and gives their versions. */
export function installPeers(): Record<string, string> {
  const lock = readFileSync(new URL('package-lock.json', PEERS), 'utf8');
  const installed = new URL('node_modules/.installed-lock', PEERS);
  if (!existsSync(installed) || readFileSync(installed, 'utf8') !== lock) {
    console.error('Installing the peers in bench/peers.');
    execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'], {
      cwd: PEERS,
      stdio: ['ignore', 2, 2],
      shell: process.platform === 'win32',
      timeout: 600_000,
    });
    writeFileSync(installed, lock);
  }
  for (const name of ['ai', '@ai-sdk/openai', 'zod']) {
    if (versionIn(PEERS, name) === versionIn(ROOT, name)) continue;
    console.error(
      `The peers have another ${name}. Pin ${versionIn(ROOT, name)} in bench/peers/package.json.`,
    );
  }
  const names = ['@temporalio/ai-sdk', '@dbos-inc/dbos-sdk', '@dbos-inc/vercel-ai'];
  return {
    ...Object.fromEntries(names.map((name) => [name, versionIn(PEERS, name)])),
    "@temporalio/worker, the peer's": versionIn(PEERS, '@temporalio/worker'),
  };
}

export const ownVersions = (): Record<string, string> =>
  Object.fromEntries(
    ['@perdure/sdk', '@temporalio/worker', 'ai', '@ai-sdk/openai'].map((name) => [
      name,
      versionIn(ROOT, name),
    ]),
  );
