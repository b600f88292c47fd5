import type { PayloadStore } from '../connection/payload-codec.js';
import type { Artifact } from '../protocol/api/exec.js';
import { PayloadStoreError } from '../protocol/errors/index.js';
import { messageOf } from '../protocol/stored/error-record.js';
import * as check from '../protocol/util/checks.js';
import type { Backend } from './backend.js';

export type ArtifactAccess = Pick<Backend, 'settings' | 'payloads'>;

const ENCODING = 'binary/plain';
const STORE_TIMEOUT_MS = 60_000;

const artifactCheck = check.shape(
  {
    name: check.text,
    sizeBytes: check.index,
    location: check.shape({ store: check.text, claim: check.record }, ['store', 'claim']),
  },
  ['name', 'location'],
);

export function artifactStoreOf({ settings: { payloadStore } }: ArtifactAccess): PayloadStore {
  if (payloadStore) return payloadStore;
  throw new PayloadStoreError(
    'Artifacts are kept in the payload store, and this process has none. ' +
      'Give every worker and client the same payloadStore (or PERDURE_PAYLOAD_DIR, or PERDURE_PAYLOAD_URL for S3).',
  );
}

/** The bytes pass through the codecs like any payload, so they are encrypted where history is. */
export async function writeArtifact(
  backend: ArtifactAccess,
  name: string,
  data: Uint8Array,
): Promise<Artifact> {
  const store = artifactStoreOf(backend);
  // For a large file this gives a reference already, and the artifact points at that.
  const encoded = await backend.payloads.encode([{ metadata: { encoding: Buffer.from(ENCODING) }, data }]);
  const [claim] = await withStore(`write the artifact "${name}"`, (abortSignal) =>
    store.store({ abortSignal }, encoded),
  );
  return { name, sizeBytes: data.length, location: { store: store.name, claim: claim!.claimData } };
}

export async function readArtifact(backend: ArtifactAccess, artifact: Artifact): Promise<Uint8Array> {
  check.assertInput('readArtifact()', artifactCheck, artifact);
  const { name, location } = artifact;
  const store = artifactStoreOf(backend);
  return withStore(`read the artifact "${name}"`, async (abortSignal) => {
    if (store.name !== location.store)
      throw new Error(`It is in the store "${location.store}", and this process has "${store.name}".`);
    const encoded = await store.retrieve({ abortSignal }, [{ claimData: location.claim }]);
    const { metadata, data } = (await backend.payloads.decode(encoded))[0]!;
    if (Buffer.from(metadata?.encoding ?? []).toString() !== ENCODING)
      throw new Error(
        'What is stored there is no artifact, or needs the codecs of the worker that wrote it.',
      );
    return new Uint8Array(data ?? []);
  });
}

async function withStore<Result>(
  action: string,
  call: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  try {
    return await call(AbortSignal.timeout(STORE_TIMEOUT_MS));
  } catch (cause) {
    throw new PayloadStoreError(`Cannot ${action}: ${messageOf(cause)}`, { cause });
  }
}
