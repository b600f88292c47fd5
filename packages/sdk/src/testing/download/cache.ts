import { randomUUID } from 'node:crypto';
import { access, constants, mkdir, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { CLI_VERSION } from './release.js';

export const BINARY_NAME = process.platform === 'win32' ? 'temporal.exe' : 'temporal';

const PARTIAL_SUFFIX = '.partial';
const ABANDONED_AFTER_MS = 10 * 60_000;

/** Where the downloaded CLI is kept. The platform is in the path because machines can share a home folder. */
export async function cachedBinaryPath(env: NodeJS.ProcessEnv): Promise<string> {
  const root = env.PERDURE_CACHE_DIR || (await import('env-paths')).default('perdure', { suffix: '' }).cache;
  return resolve(root, `temporal-${CLI_VERSION}-${process.platform}-${process.arch}`, BINARY_NAME);
}

export async function isExecutable(path: string): Promise<boolean> {
  try {
    await access(path, constants.X_OK);
    return (await stat(path)).isFile();
  } catch {
    return false;
  }
}

/** Makes the folder for `path`, and clears it of what killed processes left half written. */
export async function prepareCache(path: string): Promise<void> {
  const folder = dirname(path);
  await mkdir(folder, { recursive: true });
  await access(folder, constants.W_OK);
  const partials = (await readdir(folder)).filter((name) => name.endsWith(PARTIAL_SUFFIX));
  // Another process may rename or remove any of these first.
  await Promise.allSettled(
    partials.map(async (name) => {
      const file = join(folder, name);
      if (Date.now() - (await stat(file)).mtimeMs > ABANDONED_AFTER_MS) await rm(file);
    }),
  );
}

/** Puts an executable at `path`. Other processes, which may be doing the same, see all of it or none. */
export async function storeBinary(path: string, content: Uint8Array): Promise<void> {
  const partial = `${path}.${randomUUID()}${PARTIAL_SUFFIX}`;
  try {
    await writeFile(partial, content, { mode: 0o755, flush: true });
    await rename(partial, path);
  } catch (error) {
    await rm(partial, { force: true });
    // Windows refuses to replace the copy that a faster process is already running.
    if (!(await isExecutable(path))) throw error;
  }
}
