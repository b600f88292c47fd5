// The watchdog's thread. While the worker's event loop is blocked, it sends the heartbeats of the open attempts.
import '../../connection/protobuf-roots.js';
import { writeSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import type { Connection } from '@temporalio/client';
import {
  SHARED,
  type ThreadData,
  type ThreadMessage,
  TICK_MS,
  type WatchedAttempt,
  type WatchedTool,
} from './thread-protocol.js';

/** A shorter stall delays no heartbeat enough to matter. */
const STALL_MS = 1_000;

/** How long a stall is borne whose cause is not known. After that, the worker's attempts time out and go to others. */
const MAX_STALL_MS = 10 * 60_000;

const CALL_TIMEOUT_MS = 5_000;

const { connection: options, namespace, exitsOnBlockedTool, shared } = workerData as ThreadData;
const attempts = new Map<number, WatchedAttempt & { sentAtMs?: number }>();
const tools = new Map<number, WatchedTool>();
let apiKey: string | undefined;
let connecting: Promise<Connection> | undefined;
let lastLookMs = Date.now();

parentPort!.on('message', (message: ThreadMessage) => {
  if (message.type === 'tool')
    return void (message.tool ? tools.set(message.id, message.tool) : tools.delete(message.id));
  apiKey = message.apiKey ?? apiKey;
  if (message.attempt) attempts.set(message.id, message.attempt);
  else attempts.delete(message.id);
});

setInterval(() => {
  const now = Date.now();
  // If this thread stood still too, the whole process was frozen, and no tool is to blame.
  const wasFrozen = now - lastLookMs > 2 * STALL_MS;
  lastLookMs = now;
  const stalledAtMs = Number(Atomics.load(shared, SHARED.lastTickMs));
  if (now - stalledAtMs < STALL_MS || wasFrozen) return;
  const blocker = tools.get(Number(Atomics.load(shared, SHARED.toolId)));
  if (exitsOnBlockedTool && blocker && now > blocker.deadlineMs) exit(blocker);
  if (now > (blocker?.deadlineMs ?? deadlineOfAny(stalledAtMs))) return;
  for (const attempt of attempts.values()) {
    if (now - (attempt.sentAtMs ?? 0) < attempt.intervalMs) continue;
    attempt.sentAtMs = now;
    // The next one may get through. If none does, the attempt times out, as that of a dead worker would.
    beat(attempt).catch(() => {});
  }
}, TICK_MS);

/** Once every tool that could be the cause is past its timeout, the worker counts as dead. */
function deadlineOfAny(stalledAtMs: number): number {
  const deadlines = [...tools.values()].flatMap(({ deadlineMs }) =>
    deadlineMs > stalledAtMs ? deadlineMs : [],
  );
  return Math.min(deadlines.length > 0 ? Math.max(...deadlines) : Infinity, stalledAtMs + MAX_STALL_MS);
}

async function beat({ taskToken, details }: WatchedAttempt): Promise<void> {
  // Most workers never stall, and so never load this a second time.
  const connection = await (connecting ??= import('@temporalio/client').then(({ Connection }) =>
    Connection.lazy({ ...options, apiKey: apiKey === undefined ? undefined : () => apiKey! }),
  ));
  await connection.withDeadline(Date.now() + CALL_TIMEOUT_MS, () =>
    connection.workflowService.recordActivityTaskHeartbeat({
      namespace,
      taskToken,
      details: details && { payloads: [details] },
    }),
  );
}

/** The console and every handler of a signal need the event loop, so neither can be used. */
function exit({ name, runId, timeoutMs }: WatchedTool): void {
  const message =
    `Tool "${name}" of run ${JSON.stringify(runId)} has blocked the event loop past its timeout of ${timeoutMs} ms, so this worker ends ` +
    '(exitOnBlockedTool). Move its work to a thread or a subprocess, or raise its timeout.\n';
  try {
    writeSync(2, message);
  } finally {
    process.kill(process.pid, 'SIGKILL');
  }
}
