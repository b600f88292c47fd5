import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import type { Payload, PayloadCodec, SerializationContext, StorageDriver } from '@temporalio/common';
import proto from '@temporalio/proto';
import { PayloadStoreError, PayloadTooLargeError, UnsupportedFormatError } from '../protocol/errors/index.js';
import { messageOf } from '../protocol/stored/error-record.js';
import { RECORD_PREFIX } from '../protocol/stored/records.js';
import { MAX_PAYLOAD_BYTES, SAFE_PAYLOAD_BYTES } from '../protocol/util/limits.js';
import { type Cipher, missingKey } from './cipher.js';

/** Where large payloads are kept: `filePayloadStore()`, or any of Temporal's storage drivers. */
export type PayloadStore = StorageDriver;

const COMPRESSED = 'perdure/gzip-v1';
const ENCRYPTED = 'perdure/aes-gcm-v1';
const STORED = 'perdure/stored-v1';

/** Perdure's own records stay readable in the Web UI up to the first size, and in history up to the second. */
export const RECORD_THRESHOLDS = { compress: 16_000, store: 32_000 };

/**
 * Other clients read a run's input, result and topics, and know neither encoding, so those stay as they are
 * for as long as they can. A Workflow Stream answers a poll with up to 1 MB.
 */
const PLAIN_THRESHOLDS = { compress: 1_200_000, store: 256_000 };

/** A payload is JSON, which is read as one string, and V8 has no longer ones. */
const MAX_UNZIPPED_BYTES = 2 ** 29;
const REFERENCE_BYTES = 500;
const STORE_ATTEMPTS = 4;
const STORE_TIMEOUT_MS = 60_000;

const { Payload: PayloadMessage } = proto.temporal.api.common.v1;

/** Compresses large payloads, runs the user's codecs, encrypts, and moves what is still large to the store. */
export class PayloadPipeline implements PayloadCodec {
  constructor(
    private readonly store?: PayloadStore,
    private readonly codecs: PayloadCodec[] = [],
    private readonly cipher?: Cipher,
  ) {}

  encode(payloads: Payload[], context?: SerializationContext): Promise<Payload[]> {
    // A local activity's input never leaves the worker, and its result is small.
    const isLocal = context?.type === 'activity' && context.isLocal;
    return Promise.all(
      payloads.map(async (payload) => {
        const { shrunk, belongsInStore } = await this.#shrink(payload, context);
        return belongsInStore && !isLocal ? this.#put(shrunk, context) : shrunk;
      }),
    );
  }

  decode(payloads: Payload[], context?: SerializationContext): Promise<Payload[]> {
    return Promise.all(
      payloads.map(async (encoded) => {
        let payload = encodingOf(encoded) === STORED ? await this.#get(encoded) : encoded;
        if (encodingOf(payload) === ENCRYPTED) payload = this.#decrypt(payload);
        for (const codec of this.codecs.toReversed()) payload = (await codec.decode([payload], context))[0]!;
        const encoding = encodingOf(payload);
        if (encoding === COMPRESSED)
          return PayloadMessage.decode(
            await promisify(gunzip)(payload.data!, { maxOutputLength: MAX_UNZIPPED_BYTES }),
          );
        if (encoding.startsWith('perdure/')) throw new UnsupportedFormatError('A payload', encoding);
        return payload;
      }),
    );
  }

  /** The room that this JSON would take in history. */
  async measure(json: string): Promise<number> {
    const { shrunk, belongsInStore } = await this.#shrink(wrap('json/plain', Buffer.from(json)));
    return belongsInStore ? REFERENCE_BYTES : sizeOf(shrunk);
  }

  /** Throws `PayloadTooLargeError` for a packed value that Temporal would refuse. */
  async assertFits(value: unknown, subject: string): Promise<void> {
    const json = JSON.stringify(value) ?? '';
    if (Buffer.byteLength(json) <= SAFE_PAYLOAD_BYTES || (await this.measure(json)) <= MAX_PAYLOAD_BYTES)
      return;
    throw new PayloadTooLargeError(subject, Buffer.byteLength(json), MAX_PAYLOAD_BYTES);
  }

  async #shrink(
    payload: Payload,
    context?: SerializationContext,
  ): Promise<{ shrunk: Payload; belongsInStore: boolean }> {
    const isRecord = [...RECORD_PREFIX].every((char, index) => payload.data?.[index] === char.charCodeAt(0));
    const thresholds = isRecord ? RECORD_THRESHOLDS : PLAIN_THRESHOLDS;
    let shrunk = payload;
    if (sizeOf(payload) > Math.min(thresholds.compress, this.store ? thresholds.store : Infinity)) {
      const compressed = await promisify(gzip)(PayloadMessage.encode(payload).finish(), { level: 4 });
      if (compressed.length < sizeOf(payload)) shrunk = wrap(COMPRESSED, compressed);
    }
    for (const codec of this.codecs) shrunk = (await codec.encode([shrunk], context))[0]!;
    if (this.cipher) shrunk = encrypt(this.cipher, shrunk);
    return { shrunk, belongsInStore: this.store !== undefined && sizeOf(shrunk) > thresholds.store };
  }

  #decrypt({ metadata, data }: Payload): Payload {
    const keyId = textOf(metadata?.['encryption-key-id']);
    if (!this.cipher) throw missingKey(keyId);
    return PayloadMessage.decode(this.cipher.open({ keyId, data: data! }));
  }

  async #put(payload: Payload, context?: SerializationContext): Promise<Payload> {
    const store = this.store!;
    const target = context && {
      kind: 'workflow' as const,
      namespace: context.namespace,
      id: context.workflowId,
    };
    const [claim] = await persistently(`write to the payload store "${store.name}"`, (abortSignal) =>
      store.store({ abortSignal, target }, [payload]),
    );
    return wrap(STORED, Buffer.from(JSON.stringify({ store: store.name, claim: claim!.claimData })));
  }

  async #get(reference: Payload): Promise<Payload> {
    const { store: name, claim } = JSON.parse(textOf(reference.data));
    const { store } = this;
    if (store?.name !== name) {
      throw new PayloadStoreError(
        `A payload is in the store "${name}", and this process has ${store ? `"${store.name}"` : 'none'}. ` +
          'Give every worker and client the same payloadStore (or PERDURE_PAYLOAD_DIR, or PERDURE_PAYLOAD_URL for S3).',
      );
    }
    const [payload] = await persistently(`read from the payload store "${name}"`, (abortSignal) =>
      store!.retrieve({ abortSignal }, [{ claimData: claim }]),
    );
    return payload!;
  }
}

function encrypt(cipher: Cipher, payload: Payload): Payload {
  const { keyId, data } = cipher.seal(PayloadMessage.encode(payload).finish());
  return { metadata: { encoding: Buffer.from(ENCRYPTED), 'encryption-key-id': Buffer.from(keyId) }, data };
}

async function persistently<Result>(
  action: string,
  call: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await call(AbortSignal.timeout(STORE_TIMEOUT_MS));
    } catch (cause) {
      if (attempt === STORE_ATTEMPTS)
        throw new PayloadStoreError(`Cannot ${action}: ${messageOf(cause)}`, { cause });
      await setTimeout(50 * 3 ** attempt);
    }
  }
}

const textOf = (bytes?: Uint8Array | null): string => (bytes ? Buffer.from(bytes).toString() : '');
const encodingOf = (payload: Payload): string => textOf(payload.metadata?.encoding);
const sizeOf = (payload: Payload): number => payload.data?.length ?? 0;
const wrap = (encoding: string, data: Uint8Array): Payload => ({
  metadata: { encoding: Buffer.from(encoding) },
  data,
});
