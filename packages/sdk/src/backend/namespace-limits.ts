import type { Connection } from '@temporalio/client';
import { isTransient, refusalOf } from '../connection/grpc.js';
import { InvalidInputError } from '../protocol/errors/index.js';
import { type IdLimits, idProblem, SAFE_ID_BYTES } from '../protocol/util/limits.js';
import type { Namespace } from './backend.js';

/** A server that does not tell a limit is taken to have the stock one, or Temporal Cloud's if it may be that. */
export interface NamespaceLimits extends IdLimits {
  memoBytes: number;
  blobBytes: number;
}

const CLOUD = { memoBytes: 40_960, blobBytes: 2_097_152, idBytes: 1_000 };
const STOCK_MEMO_BYTES = 2_097_152;
const CLOUD_ADDRESS = /\.(tmprl\.cloud|api\.temporal\.io)(:\d+)?$/;

/** Temporal's tables in Postgres and MySQL have no room for a longer id, whatever the server's own limit is. */
const SQL_ID_CHARACTERS = 255;

const TIMEOUT_MS = 10_000;
const MAX_ID_BYTES = 65_536;

const known = new WeakMap<object, Promise<NamespaceLimits>>();

/** Asks the server once for each connection. */
export function readNamespaceLimits(backend: Namespace): Promise<NamespaceLimits> {
  const { temporal } = backend;
  let limits = known.get(temporal);
  if (!limits) {
    known.set(temporal, (limits = temporal.withDeadline(Date.now() + TIMEOUT_MS, () => ask(backend))));
    limits.catch(() => known.delete(temporal));
  }
  return limits;
}

/** Throws `InvalidInputError` for an id that the server would refuse. A short id takes no call. */
export async function assertIdFits(backend: Namespace, id: string): Promise<void> {
  const problem = Buffer.byteLength(id) > SAFE_ID_BYTES && idProblem(id, await readNamespaceLimits(backend));
  if (problem) throw new InvalidInputError('an id', [{ path: '', message: problem }]);
}

async function ask(backend: Namespace): Promise<NamespaceLimits> {
  const { workflowService } = backend.temporal.connection as Connection;
  const { namespace, connection } = backend.settings;
  const [{ namespaceInfo }, cluster, idBytes] = await Promise.all([
    workflowService.describeNamespace({ namespace }),
    // Temporal Cloud keeps this to itself.
    workflowService
      .getClusterInfo({})
      .catch((error) => (isTransient(error) ? Promise.reject(error) : undefined)),
    probeIdBytes(backend),
  ]);
  const { memoSizeLimitError, blobSizeLimitError } = namespaceInfo?.limits ?? {};
  const memoBytes = Number(memoSizeLimitError ?? 0) || (cluster ? STOCK_MEMO_BYTES : CLOUD.memoBytes);
  return {
    memoBytes: CLOUD_ADDRESS.test(connection.address) ? Math.min(memoBytes, CLOUD.memoBytes) : memoBytes,
    blobBytes: Number(blobSizeLimitError ?? 0) || CLOUD.blobBytes,
    idBytes,
    idCharacters: /postgres|mysql/.test(`${cluster?.persistenceStore} ${cluster?.visibilityStore}`)
      ? SQL_ID_CHARACTERS
      : undefined,
  };
}

/** No call tells this limit. But it also applies to a task queue's name, in a call that changes nothing. */
async function probeIdBytes({ temporal, settings: { namespace } }: Namespace): Promise<number> {
  const isTooLong = (length: number): Promise<boolean> =>
    temporal.workflowService
      .listTaskQueuePartitions({ namespace, taskQueue: { name: 'x'.repeat(length), kind: 1 } })
      .then(
        () => false,
        (error) => {
          if (isTransient(error)) throw error;
          // Where the call itself is not allowed, the default applies.
          return refusalOf(error) ? /length/.test(refusalOf(error)) : length > CLOUD.idBytes;
        },
      );
  const [isLower, isAtMost] = await Promise.all([isTooLong(CLOUD.idBytes), isTooLong(CLOUD.idBytes + 1)]);
  let [fits, tooLong] = isLower
    ? [0, CLOUD.idBytes]
    : [CLOUD.idBytes, isAtMost ? CLOUD.idBytes + 1 : MAX_ID_BYTES];
  while (tooLong - fits > 1) {
    const length = Math.floor((fits + tooLong) / 2);
    if (await isTooLong(length)) tooLong = length;
    else fits = length;
  }
  return fits;
}
