import { delimiter, resolve } from 'node:path';
import { DevServerError } from '../../protocol/errors/index.js';
import { BINARY_NAME, cachedBinaryPath, isExecutable } from './cache.js';
import { installBinary } from './install-binary.js';
import type { Source } from './source.js';

export interface BinarySearch {
  env: NodeJS.ProcessEnv;
  sources: Source[];
  log: (message: string) => void;
}

/** Downloads under way, by destination, so that servers started together share one. */
const installs = new Map<string, Promise<void>>();

/** The Temporal CLI's path: from `PERDURE_TEMPORAL_BIN`, else `PATH`, else the cache, which `sources` fill. */
export async function findBinary({ env, sources, log }: BinarySearch): Promise<string> {
  if (env.PERDURE_TEMPORAL_BIN) {
    const named = resolve(env.PERDURE_TEMPORAL_BIN);
    if (await isExecutable(named)) return named;
    throw new DevServerError(
      `PERDURE_TEMPORAL_BIN names ${named}, which is not an executable file. ` +
        'Set it to the path of the Temporal CLI, or unset it to have one found or downloaded.',
    );
  }

  for (const folder of (env.PATH ?? '').split(delimiter).filter(Boolean)) {
    const candidate = resolve(folder, BINARY_NAME);
    if (await isExecutable(candidate)) return candidate;
  }

  const cached = await cachedBinaryPath(env);
  if (await isExecutable(cached)) return cached;
  if (!installs.has(cached)) {
    installs.set(
      cached,
      installBinary(cached, sources, log).finally(() => installs.delete(cached)),
    );
  }
  await installs.get(cached);
  return cached;
}
