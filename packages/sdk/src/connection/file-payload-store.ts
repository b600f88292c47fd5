import { createHash, randomUUID } from 'node:crypto';
import { mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Payload } from '@temporalio/common';
import proto from '@temporalio/proto';
import { ConfigurationError } from '../protocol/errors/index.js';
import type { PayloadStore } from './payload-codec.js';

const { Payload: PayloadMessage } = proto.temporal.api.common.v1;

/**
 * Keeps large payloads as files, named by their SHA-256. Every worker and client must see the same folder.
 * Nothing is ever deleted, since a run needs its payloads for as long as its history is kept.
 */
export function filePayloadStore(directory: string | URL): PayloadStore {
  if (!(directory instanceof URL) && (typeof directory !== 'string' || !directory)) {
    throw new ConfigurationError('filePayloadStore() needs the path of a folder.');
  }
  const root = directory instanceof URL ? fileURLToPath(directory) : resolve(directory);
  const pathOf = (hash: string): string => join(root, 'v1', hash.slice(0, 2), hash);

  async function write(payload: Payload): Promise<string> {
    const bytes = PayloadMessage.encode(payload).finish();
    const hash = hashOf(bytes);
    const draft = `${pathOf(hash)}.${randomUUID()}.tmp`;
    await mkdir(dirname(draft), { recursive: true });
    try {
      await writeFile(draft, bytes, { flush: true });
      await rename(draft, pathOf(hash));
    } finally {
      await rm(draft, { force: true });
    }
    return hash;
  }

  async function read(hash = ''): Promise<Payload> {
    if (!/^[0-9a-f]{64}$/.test(hash)) throw new Error('The reference is not one of a file store.');
    const bytes = await readFile(pathOf(hash));
    if (hashOf(bytes) !== hash) throw new Error(`${pathOf(hash)} is damaged. Restore it from a backup.`);
    return PayloadMessage.decode(bytes);
  }

  return {
    name: 'file',
    type: 'perdure.file',
    store: (_context, payloads) =>
      Promise.all(payloads.map(async (payload) => ({ claimData: { sha256: await write(payload) } }))),
    retrieve: (_context, claims) => Promise.all(claims.map(({ claimData }) => read(claimData.sha256))),
  };
}

function hashOf(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}
