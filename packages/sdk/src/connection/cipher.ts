import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { ConfigurationError, EncryptionKeyError } from '../protocol/errors/index.js';

/** 32 bytes, or their base64. */
export type EncryptionKey = string | Uint8Array;

export interface EncryptionOptions {
  /** Encrypts all that this process writes. */
  key: EncryptionKey;
  /** Only decrypt: the keys before a rotation, and the one after it. */
  otherKeys?: readonly EncryptionKey[];
}

export interface Sealed {
  keyId: string;
  /** The salt, the nonce, the ciphertext and the tag. */
  data: Uint8Array;
}

const KEY_BYTES = 32;
const SALT_BYTES = 16;
const HEADER_BYTES = SALT_BYTES + 12;
const TAG_BYTES = 16;

/**
 * AES-256-GCM. Each message has a key of its own, derived from a random salt: with random nonces alone
 * a key is good for 2^32 messages, which a busy fleet's heartbeats reach in weeks.
 */
export class Cipher {
  readonly #keys = new Map<string, Buffer>();
  readonly #activeId: string;

  /** @param source What an error calls the setting. It never quotes a key. */
  constructor(options: EncryptionOptions | string, source: string) {
    const given =
      typeof options === 'string' ? options.split(',') : [options.key, ...(options.otherKeys ?? [])];
    for (const [index, each] of given.entries()) {
      const key = parseKey(each, given.length > 1 ? `Key ${index + 1} of ${source}` : `The key in ${source}`);
      this.#keys.set(derive(key, 'perdure key id').toString('hex', 0, 6), key);
    }
    this.#activeId = this.#keys.keys().next().value!;
  }

  seal(plain: Uint8Array): Sealed {
    const header = randomBytes(HEADER_BYTES);
    const cipher = createCipheriv('aes-256-gcm', ...secretsOf(this.#keys.get(this.#activeId)!, header));
    const data = Buffer.concat([header, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
    return { keyId: this.#activeId, data };
  }

  open({ keyId, data }: Sealed): Buffer {
    const key = this.#keys.get(keyId);
    if (!key) throw missingKey(keyId, [...this.#keys.keys()]);
    try {
      const secrets = secretsOf(key, data.subarray(0, HEADER_BYTES));
      const decipher = createDecipheriv('aes-256-gcm', ...secrets, { authTagLength: TAG_BYTES });
      decipher.setAuthTag(data.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(data.subarray(HEADER_BYTES, -TAG_BYTES)), decipher.final()]);
    } catch (cause) {
      throw new EncryptionKeyError(`A payload was changed after key ${keyId} encrypted it.`, { cause });
    }
  }
}

export function missingKey(keyId: string, knownIds: string[] = []): EncryptionKeyError {
  return new EncryptionKeyError(
    `A payload is encrypted with key ${keyId.slice(0, 12)}, and this process has ` +
      `${knownIds.length > 0 ? `only ${knownIds.join(', ')}` : 'no key'}. ` +
      'Give every worker and client the same encryption (or PERDURE_ENCRYPTION_KEY), earlier keys included.',
  );
}

const derive = (key: Buffer, label: string | Uint8Array): Buffer =>
  createHmac('sha256', key).update(label).digest();

function secretsOf(key: Buffer, header: Uint8Array): [key: Buffer, nonce: Uint8Array] {
  return [derive(key, header.subarray(0, SALT_BYTES)), header.subarray(SALT_BYTES)];
}

function parseKey(given: unknown, subject: string): Buffer {
  // Node's decoder skips what it does not know, and would take a passphrase for a key.
  if (typeof given === 'string' && /^[\w+/-]{43}=?$/.test(given.trim())) return Buffer.from(given, 'base64');
  if (given instanceof Uint8Array && given.length === KEY_BYTES) return Buffer.from(given);
  throw new ConfigurationError(
    `${subject} is not ${KEY_BYTES} bytes in base64. Make one with: openssl rand -base64 ${KEY_BYTES}`,
  );
}
