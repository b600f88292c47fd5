import { spawnSync } from 'node:child_process';
import { delimiter, join } from 'node:path';
import { root, services } from '../compose.js';

const MODULE = 'go.temporal.io/server';
const BUILD_TIMEOUT_MS = 60 * 60_000;

/** The version of the image in docker-compose.yml. */
const SERVER_VERSION: string = services.temporal.image.split(':')[1];

const CACHE = join(root, 'node_modules/.cache/perdure', `temporal-server-${SERVER_VERSION}`);

export interface Binaries {
  server: string;
  sqlTool: string;
}

const go = (...args: string[]): string => spawnSync('go', args, { encoding: 'utf8' }).stdout?.trim() ?? '';

/** Temporal's server and its SQL tool, where `buildBinaries` or a plain `go install` has left them. */
export function findBinaries(): Binaries | undefined {
  const installed = go('env', 'GOBIN') || join(go('env', 'GOPATH').split(delimiter)[0]!, 'bin');
  // Their names are so common that only the build information tells whose they are.
  const isTemporals = (file: string): boolean =>
    go('version', '-m', file).includes(`\t${MODULE}\tv${SERVER_VERSION}\t`);
  return [CACHE, installed]
    .map((folder) => ({ server: join(folder, 'server'), sqlTool: join(folder, 'sql') }))
    .find(({ server, sqlTool }) => isTemporals(server) && isTemporals(sqlTool));
}

/** Builds both from source, into this checkout's cache. */
export function buildBinaries(): Binaries {
  if (!go('version')) {
    throw new Error("Temporal's server is built from source, and Go is missing. Install it from go.dev/dl.");
  }
  console.error(`Building Temporal's server ${SERVER_VERSION} into ${CACHE}. This takes minutes, once.`);
  const packages = ['cmd/server', 'cmd/tools/sql'].map((path) => `${MODULE}/${path}@v${SERVER_VERSION}`);
  spawnSync('go', ['install', ...packages], {
    env: { ...process.env, GOBIN: CACHE },
    stdio: ['ignore', 2, 2],
    timeout: BUILD_TIMEOUT_MS,
  });
  const built = findBinaries();
  if (built) return built;
  throw new Error(`"go install ${packages.join(' ')}" failed. Mend what it printed above, and try again.`);
}
