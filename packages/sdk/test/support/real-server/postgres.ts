import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { guarded } from '../../../dist/worker/exec/group-watchdog.js';
import { freePort } from '../ports.js';

const DEBIAN = '/usr/lib/postgresql';
const NOBODY = 65_534;
const START_TIMEOUT_MS = 120_000;
const run = promisify(execFile);

export const postgresFolder = [
  ...(existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []),
  ...(process.env.PATH ?? '').split(delimiter),
].find((folder) => existsSync(join(folder, 'initdb')));

/**
 * Postgres on loopback with its default settings, so it syncs every commit to disk. It takes any password
 * for `user`, and does not outlive this process.
 */
export async function startPostgres(user: string) {
  if (!postgresFolder) throw new Error('Postgres is missing. Install it, and put its initdb on the PATH.');
  const folder = mkdtempSync(join(tmpdir(), 'perdure-postgres-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  process.once('exit', remove);
  // It refuses to run as root.
  const isRoot = process.getuid?.() === 0;
  if (isRoot) chownSync(folder, NOBODY, NOBODY);
  const options = { cwd: folder, ...(isRoot && { uid: NOBODY, gid: NOBODY }) };
  const [initdb, postgres] = [join(postgresFolder, 'initdb'), join(postgresFolder, 'postgres')];
  await run(initdb, ['-D', folder, '-U', user, '-A', 'trust', '-E', 'UTF8', '--no-locale', '-N'], options);

  const port = await freePort();
  const args = ['-D', folder, '-p', String(port), '-h', '127.0.0.1', '-k', ''];
  const { leader: child, release } = guarded(() => spawn(postgres, args, { ...options, detached: true }));
  const exited = once(child, 'exit').finally(release);
  const timer = setTimeout(() => child.kill('SIGKILL'), START_TIMEOUT_MS);
  await new Promise<void>((resolve, reject) => {
    let output = '';
    child.stderr.on('data', (text) => {
      output = (output + text).slice(-2_000);
      if (output.includes('ready to accept')) resolve();
    });
    exited.then(() => reject(new Error(`Postgres did not start: ${output}`)), reject);
  }).finally(() => clearTimeout(timer));

  return {
    url: `postgres://${user}:${user}@127.0.0.1:${port}/${user}`,
    port,
    pid: child.pid!,
    version: (await run(postgres, ['--version'])).stdout.split(' ')[2]!.trim(),
    async close(): Promise<void> {
      child.kill('SIGQUIT');
      await exited;
      process.off('exit', remove);
      remove();
    },
  };
}
