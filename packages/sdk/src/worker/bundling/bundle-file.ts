import { readFile } from 'node:fs/promises';
import { messageOf } from '../../protocol/error-record.js';
import { BundleError } from '../../protocol/errors.js';

/** Reads a bundle that was built ahead. */
export async function readBundle(path: string | URL): Promise<string> {
  try {
    return await readFile(path, 'utf8');
  } catch (cause) {
    throw new BundleError(`The bundle cannot be read: ${messageOf(cause)}. Run "perdure build".`, { cause });
  }
}
