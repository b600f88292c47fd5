import type { Backend } from '../../backend/backend.js';
import { type NamespaceLimits, readNamespaceLimits } from '../../backend/namespace-limits.js';
import { plural } from '../terminal/format.js';
import { failed, ok, skipped, type Verdict } from './verdict.js';

/** The first for which Temporal recommends update-with-start, by which every message travels. */
const OLDEST_SERVER = { major: 1, minor: 28 };
const MIN_MEMO_BYTES = 16 * 1_024;
const MIN_BLOB_BYTES = 2 * 1_024 * 1_024;
const TIMEOUT_MS = 10_000;

export async function checkVersion({ temporal }: Backend): Promise<Verdict> {
  const { serverVersion } = await temporal.withDeadline(Date.now() + TIMEOUT_MS, () =>
    temporal.workflowService.getSystemInfo({}),
  );
  return judgeVersion(serverVersion);
}

export function judgeVersion(version: string): Verdict {
  const [, major, minor] = /^v?(\d+)\.(\d+)/.exec(version)?.map(Number) ?? [];
  if (major === undefined || minor === undefined) return skipped('The server does not tell its version.');
  return (major - OLDEST_SERVER.major || minor - OLDEST_SERVER.minor) >= 0
    ? ok(version)
    : failed(
        `Temporal ${version} is too old for sessions and services. ` +
          `Upgrade the server to ${OLDEST_SERVER.major}.${OLDEST_SERVER.minor} or later.`,
      );
}

export async function checkLimits(backend: Backend): Promise<Verdict> {
  const [limits, { namespaceInfo }] = await Promise.all([readNamespaceLimits(backend), describe(backend)]);
  const { memoBytes, blobBytes } = limits;
  const problems = [
    memoBytes < MIN_MEMO_BYTES && tooLow('A memo', memoBytes, 'limit.memoSize.error', MIN_MEMO_BYTES),
    blobBytes < MIN_BLOB_BYTES && tooLow('A payload', blobBytes, 'limit.blobSize.error', MIN_BLOB_BYTES),
    namespaceInfo?.capabilities &&
      !(namespaceInfo.capabilities.syncUpdate && namespaceInfo.capabilities.asyncUpdate) &&
      'Updates are off, so sessions and services get no message. Set frontend.enableUpdateWorkflowExecution ' +
        "and frontend.enableUpdateWorkflowExecutionAsyncAccepted to true in the server's dynamic config.",
  ].filter(Boolean);
  return problems.length > 0 ? failed(problems.join('\n')) : ok(describeLimits(limits));
}

/** Every retention works. It is shown because it decides what can still be read and retried. */
export async function checkRetention(backend: Backend): Promise<Verdict> {
  const { config } = await describe(backend);
  const hours = Math.floor(Number(config?.workflowExecutionRetentionTtl?.seconds ?? 0) / 3_600);
  if (hours === 0) return skipped('The server tells no retention of an hour or more.');
  const time = hours % 24 === 0 ? plural(hours / 24, 'day') : plural(hours, 'hour');
  return ok(`A run can be read and retried for ${time} after its end.`);
}

function describe({ temporal, settings: { namespace } }: Backend) {
  return temporal.withDeadline(Date.now() + TIMEOUT_MS, () =>
    temporal.workflowService.describeNamespace({ namespace }),
  );
}

function tooLow(subject: string, bytes: number, key: string, neededBytes: number): string {
  return (
    `${subject} may hold only ${plural(bytes, 'byte')}, so Temporal would terminate runs. ` +
    `Set ${key} to ${neededBytes} or more in the server's dynamic config.`
  );
}

function describeLimits({ memoBytes, blobBytes, idBytes, idCharacters }: NamespaceLimits): string {
  const [memo, blob] = [memoBytes, blobBytes].map(
    (bytes) => `${Math.floor(bytes / 1_024).toLocaleString('en-US')} KiB`,
  );
  const characters =
    idCharacters && idCharacters < idBytes ? ` and ${plural(idCharacters, 'character')}` : '';
  return `A memo holds ${memo}, a payload ${blob}, and an id ${plural(idBytes, 'byte')}${characters}.`;
}
