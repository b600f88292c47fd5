import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePort } from '../../packages/sdk/test/support/ports.js';

const DEBIAN = '/usr/lib/postgresql';
const NOBODY = 65_534;

export const postgresFolder = [
  ...(existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []),
  ...(process.env.PATH ?? '').split(delimiter),
].find((folder) => existsSync(join(folder, 'initdb')));

/** Postgres with its default settings, so unlike the one of the tests it syncs every commit to disk. */
export async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'perdure-peers-postgres-'));
  // It refuses to run as root.
  const isRoot = process.getuid?.() === 0;
  if (isRoot) chownSync(folder, NOBODY, NOBODY);
  const options = { cwd: folder, ...(isRoot && { uid: NOBODY, gid: NOBODY }) };
  const [initdb, postgres] = [join(postgresFolder!, 'initdb'), join(postgresFolder!, 'postgres')];
  execFileSync(
    initdb,
    ['-D', folder, '-U', 'bench', '-A', 'trust', '-E', 'UTF8', '--no-locale', '-N'],
    options,
  );
  const port = await freePort();
  const child = spawn(postgres, ['-D', folder, '-p', String(port), '-h', '127.0.0.1', '-k', ''], options);
  const exited = once(child, 'exit');
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => /ready to accept/.test(text) && resolve(undefined));
    void exited.then(() => reject(new Error('Postgres did not start.')));
  });
  return {
    url: `postgres://bench:bench@127.0.0.1:${port}/bench`,
    pid: child.pid!,
    version: execFileSync(postgres, ['--version'], { encoding: 'utf8' }).split(' ')[2]!.trim(),
    async close() {
      child.kill('SIGINT');
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
