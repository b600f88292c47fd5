import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ToolExchange } from '../evidence.js';
import { callsOf, type ToolName } from '../plan.js';
import type { World } from './world.js';

/** The outside system that the tools call. It acts once for each key, and keeps a ledger. */
export async function startTools(world: World): Promise<{ url: string; close(): void }> {
  const { evidence, holds, nextSerial } = world;
  const calls = callsOf(evidence.plan);
  const keys = new Set<string>();

  async function act({ url, headers }: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, tool, subject] = url!.split('/') as [string, ToolName, string];
    const key = String(headers['idempotency-key']);
    const isFirst = !evidence.executions.some((each) => each.subject === subject);
    const entry: ToolExchange = {
      serial: nextSerial(),
      subject,
      tool,
      key,
      attempt: Number(headers['x-attempt']),
      worker: Number(headers['x-worker']),
      atMs: Date.now(),
      tookEffect: !keys.has(key),
      wasHeld: holds.has(subject),
    };
    keys.add(key);
    evidence.executions.push(entry);
    response.on('close', () => (entry.closedAtMs = Date.now()));

    const { delayMs = 50, failsOnce = false } = calls.get(subject) ?? {};
    do await sleep(delayMs + 10);
    while (holds.has(subject) && !entry.closedAtMs);
    if (entry.closedAtMs) return;
    entry.isAnswered = true;
    response.writeHead(failsOnce && isFirst ? 503 : 200).end(`receipt ${entry.serial}`);
  }

  const server = createServer((request, response) => void act(request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () => server.close().closeAllConnections(),
  };
}
