import { createHash } from 'node:crypto';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { BundleError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { builtFile } from './paths.js';

export const SDK_VERSION: string = createRequire(import.meta.url)(builtFile('../package.json')).version;

/** A bundle holds the half of the engine that runs in the sandbox, so it fits only the worker of its version. */
const HEADER = /^\uFEFF?\/\/ perdure-bundle sdk=(\S+) sha256=(\w+)\n/;

const REMEDY = 'Run "perdure build"';

const hashOf = (code: string): string => createHash('sha256').update(code).digest('hex');

/** Git may change line ends on the way, which means nothing to JavaScript. */
const withLineFeeds = (text: string): string => text.replace(/\r+\n/g, '\n');

/** Replaces an earlier bundle in one step, and never any other file. */
export async function writeBundle(path: string, given: string): Promise<void> {
  const existing = await readFile(path, 'utf8').catch(() => '');
  if (existing && !HEADER.test(withLineFeeds(existing)))
    throw new BundleError(`${path} exists, and is no bundle. Delete it, or build to another path.`);
  const code = withLineFeeds(given);
  const draft = `${path}.${process.pid}.tmp`;
  await mkdir(dirname(path), { recursive: true });
  await writeFile(draft, `// perdure-bundle sdk=${SDK_VERSION} sha256=${hashOf(code)}\n${code}`);
  await rename(draft, path);
}

/** Returns the code of a bundle that `writeBundle` wrote. Throws `BundleError` for any other file. */
export async function readBundle(path: string | URL): Promise<string> {
  const file = typeof path === 'string' && path.startsWith('file:') ? new URL(path) : path;
  const text = await readFile(file, 'utf8').then(withLineFeeds, (cause: unknown) => {
    throw new BundleError(`The bundle cannot be read: ${messageOf(cause)}. ${REMEDY}.`, { cause });
  });
  const [header, version, hash] = HEADER.exec(text) ?? [];
  if (header === undefined) {
    throw new BundleError(
      `${path} is no Perdure bundle. ${REMEDY} and give the file that it writes, or give source code as workflowsPath.`,
    );
  }
  if (version !== SDK_VERSION) {
    throw new BundleError(
      `${path} was built by @perdure/sdk ${version}, and this is ${SDK_VERSION}. ${REMEDY} again.`,
    );
  }
  const code = text.slice(header.length);
  if (hashOf(code) !== hash)
    throw new BundleError(`${path} was changed or cut short after it was built. ${REMEDY} again.`);
  return code;
}
