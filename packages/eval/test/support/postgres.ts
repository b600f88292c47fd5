import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../../sdk/test/support/ports.js';

const DEBIAN = '/usr/lib/postgresql';
const folders = [
  ...(existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : []),
  ...process.env.PATH.split(':'),
];
const bin = folders.find((folder) => existsSync(join(folder, 'initdb')));

if (!bin && process.env.CI === 'true') throw new Error('Postgres is not installed, and CI runs every test.');
export const hasPostgres = bin !== undefined;

/** A Postgres server in a folder of its own, which keeps its data across `stop()` and `start()`. */
export async function startPostgres() {
  const folder = mkdtempSync(join(tmpdir(), 'perdure-postgres-'));
  // It refuses to run as root.
  const owner = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  const options = { ...owner, cwd: folder };
  execFileSync(
    join(bin, 'initdb'),
    ['-D', folder, '-U', 'eval', '-A', 'trust', '-E', 'UTF8', '--no-sync', '--no-locale'],
    options,
  );
  const port = await freePort();
  let child;
  const postgres = {
    url: `postgres://eval:hunter2@127.0.0.1:${port}/postgres`,
    async start() {
      child = spawn(
        join(bin, 'postgres'),
        ['-D', folder, '-p', String(port), '-h', '127.0.0.1', '-k', '', '-F'],
        options,
      );
      await new Promise((resolve, reject) => {
        child.stderr.on('data', (text) => /ready to accept/.test(text) && resolve());
        child.once('exit', () => reject(new Error('Postgres did not start.')));
      });
    },
    async stop() {
      if (child.kill('SIGINT')) await once(child, 'exit');
    },
    async close() {
      await postgres.stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await postgres.start();
  return postgres;
}
