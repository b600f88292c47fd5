import { delimiter, resolve } from 'node:path';
import { DevServerError } from '../../protocol/errors/index.js';
import { BINARY_NAME, cachedBinaryPath, isExecutable, prepareCache, storeBinary } from './cache.js';
import { describeError } from './describe-error.js';
import { CLI_VERSION } from './release.js';
import type { Source } from './source.js';

export interface BinarySearch {
  env: NodeJS.ProcessEnv;
  sources: Source[];
  log: (message: string) => void;
}

const INSTALL_BY_HAND =
  'Install it by hand (`brew install temporal`, or see https://docs.temporal.io/cli), ' +
  'then put it on PATH or set PERDURE_TEMPORAL_BIN to its path.';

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

/** Downloads the CLI to `path` from the first source that works, and says what it does. */
async function installBinary(path: string, sources: Source[], log: (message: string) => void): Promise<void> {
  const refuseCache = (cause: unknown): never => {
    throw new DevServerError(
      `Cannot save the Temporal CLI as ${path}: ${describeError(cause)}. Set PERDURE_CACHE_DIR to a writable folder.`,
      { cause },
    );
  };
  if (sources.length === 0) {
    throw new DevServerError(
      `The Temporal CLI is not installed, and there is no download for ${process.platform}-${process.arch}. ${INSTALL_BY_HAND}`,
    );
  }
  await prepareCache(path).catch(refuseCache);

  const errors: unknown[] = [];
  let report = '';
  for (const source of sources) {
    log(`Downloading the Temporal CLI ${CLI_VERSION} from ${source.description}`);
    let content: Uint8Array;
    try {
      content = await source.download();
    } catch (error) {
      log(`That download failed: ${describeError(error)}`);
      errors.push(error);
      report += `  ${source.description}: ${describeError(error)}\n`;
      continue;
    }
    await storeBinary(path, content).catch(refuseCache);
    log(`Saved the Temporal CLI as ${path}`);
    return;
  }
  throw new DevServerError(
    `The Temporal CLI is not installed, and could not be downloaded:\n${report}${INSTALL_BY_HAND}`,
    { cause: new AggregateError(errors) },
  );
}
