import type { Cipher } from '../connection/cipher.js';
import type { PreviewChunk } from '../protocol/api/previews.js';

/** An entry's one field is `chunks`, or else the id of the key that encrypted them. */
export function toEntry(chunks: PreviewChunk[], cipher?: Cipher): [field: string, value: string] {
  const json = JSON.stringify(chunks);
  if (!cipher) return ['chunks', json];
  const { keyId, data } = cipher.seal(Buffer.from(json));
  return [keyId, Buffer.from(data).toString('base64')];
}

/** Returns nothing for what it cannot read. Reading history then reports the missing key. */
export function fromEntry([field = '', value = '']: string[], cipher?: Cipher): PreviewChunk[] {
  try {
    if (!cipher) return field === 'chunks' ? JSON.parse(value) : [];
    return JSON.parse(cipher.open({ keyId: field, data: Buffer.from(value, 'base64') }).toString());
  } catch {
    return [];
  }
}
