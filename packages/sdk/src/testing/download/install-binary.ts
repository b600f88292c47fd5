import { DevServerError } from '../../protocol/errors/index.js';
import { prepareCache, storeBinary } from './cache.js';
import { describeError } from './describe-error.js';
import { CLI_VERSION } from './release.js';
import type { Source } from './source.js';

const INSTALL_BY_HAND =
  'Install it by hand (`brew install temporal`, or see https://docs.temporal.io/cli), ' +
  'then put it on PATH or set PERDURE_TEMPORAL_BIN to its path.';

/** Downloads the CLI to `path` from the first source that works, and says what it does. */
export async function installBinary(
  path: string,
  sources: Source[],
  log: (message: string) => void,
): Promise<void> {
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
