import { constants, open, realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { type ArtifactAccess, writeArtifact } from '../../backend/artifacts.js';
import type { Artifact } from '../../protocol/api/exec.js';
import { ExecCaptureError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { isWithin } from './exec-policy.js';

/** Puts files of a folder in the payload store, one at a time. */
export async function captureFiles(
  backend: ArtifactAccess,
  names: readonly string[],
  { cwd, maxBytes, signal }: { cwd: string; maxBytes: number; signal: AbortSignal },
): Promise<Artifact[]> {
  const artifacts: Artifact[] = [];
  let bytesLeft = maxBytes;
  for (const name of names) {
    signal.throwIfAborted();
    const data = await readWithin(cwd, name, bytesLeft).catch((error: NodeJS.ErrnoException) => {
      const why =
        error.code === 'ENOENT' ? 'there is no such file. Name it relative to cwd.' : messageOf(error);
      throw new ExecCaptureError(name, why);
    });
    bytesLeft -= data.length;
    artifacts.push(await writeArtifact(backend, name, data));
  }
  return artifacts;
}

async function readWithin(cwd: string, name: string, maxBytes: number): Promise<Uint8Array> {
  const path = await realpath(resolve(cwd, name));
  if (!isWithin(cwd, path)) throw new Error('it leads outside cwd. Have the command copy it there.');
  // Opening a named pipe would otherwise wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const stats = await file.stat();
    if (!stats.isFile())
      throw new Error('it is no regular file. Have the command pack a folder into an archive.');
    if (stats.size > maxBytes) {
      throw new Error(
        `it has ${stats.size} bytes, and ${maxBytes} are left. Raise the worker's exec.maxArtifactBytes.`,
      );
    }
    // No more than was measured: the file may still grow, and those in /proc claim to be empty.
    if (stats.size === 0) return new Uint8Array();
    return await buffer(file.createReadStream({ end: stats.size - 1, autoClose: false }));
  } finally {
    await file.close();
  }
}
