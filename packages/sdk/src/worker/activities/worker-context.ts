import { LRUCache } from 'lru-cache';
import type { Backend } from '../../backend/backend.js';
import { type NamespaceLimits, readNamespaceLimits } from '../../backend/namespace-limits.js';
import { MessageSender } from '../../client/operations/message-sender.js';
import { typedErrors } from '../../client/operations/typed-errors.js';
import { RECORD_THRESHOLDS } from '../../connection/payload-codec.js';
import type { ModelQueues } from '../../protocol/stored/questions.js';
import { type Duration, toMilliseconds } from '../../protocol/util/duration.js';
import { MAX_PAYLOAD_BYTES, MEMO_MARGIN_BYTES } from '../../protocol/util/limits.js';
import type { WorkerInfo } from '../../protocol/util/sandbox.js';
import { Watchdog } from '../heartbeats/watchdog.js';
import type { Catalog } from '../registry/catalog.js';
import type { RuntimeParts } from '../registry/runtime.js';
import { McpServers } from '../tools/mcp-servers.js';
import { Conversations } from './conversations.js';
import type { Rehearsal } from './rehearsal.js';

/** What one worker's activities share. None of it decides which command a workflow issues. */
export interface WorkerContext {
  backend: Backend;
  sender: MessageSender;
  runtime: RuntimeParts;
  catalog: Catalog;
  mcp: McpServers;
  conversations: Conversations;

  modelQueues: ModelQueues;
  limits: NamespaceLimits;
  watchdog: Watchdog;
  /** How long a run's work is handed on, where this worker lacks something that the run recorded. */
  handOverMs: number;
  rehearsal?: Rehearsal;
  /** Logs each message once. */
  warnOnce(message: string): void;
}

export async function createWorkerContext(
  backend: Backend,
  runtime: RuntimeParts,
  catalog: Catalog,
  {
    handOverTime = '1m',
    exitOnBlockedTool = false,
  }: { handOverTime?: Duration; exitOnBlockedTool?: boolean },
): Promise<WorkerContext> {
  const { taskQueue, logger } = backend.settings;
  const limited = [...runtime.models.values()].filter(({ rateLimit }) => rateLimit);
  const warned = new LRUCache<string, true>({ max: 1_000 });
  return {
    backend,
    sender: new MessageSender(backend),
    runtime,
    catalog,
    mcp: new McpServers(runtime.mcp),
    conversations: new Conversations(backend.history),
    modelQueues: Object.fromEntries(limited.map(({ name }) => [name, `${taskQueue}.model.${name}`])),
    limits: await typedErrors('any', () => readNamespaceLimits(backend)),
    watchdog: new Watchdog(backend.settings, exitOnBlockedTool),
    handOverMs: toMilliseconds(handOverTime, 'handOverTime'),
    warnOnce(message) {
      if (!warned.has(message)) logger.warn(message);
      warned.set(message, true);
    },
  };
}

/** What the worker tells its sandbox. */
export function workerInfoOf({ handOverMs, limits, runtime, backend }: WorkerContext): WorkerInfo {
  const { memoBytes, idBytes, idCharacters } = limits;
  const largestFact = backend.settings.payloadStore ? RECORD_THRESHOLDS.store : MAX_PAYLOAD_BYTES;
  const alwaysFits = largestFact + MEMO_MARGIN_BYTES <= memoBytes;
  // Half the room is left for codecs that make a payload larger.
  const factBytes = alwaysFits ? Number.MAX_SAFE_INTEGER : memoBytes / 2;
  return { factBytes, handOverMs, idBytes, idCharacters, models: [...runtime.models.keys()] };
}
