import { setTimeout as sleep } from 'node:timers/promises';
import type { ModelExchange, WireMessage } from '../evidence.js';
import { CALL_TOKENS } from '../plan.js';
import type { World } from './world.js';

interface Request {
  messages: WireMessage[];
  headers: Record<string, string>;
  isClosed: boolean;
  closed: Promise<unknown>;
}

interface Reply {
  text(content: string): void;
  call(name: string, input: object, id: string): void;
  finish(options: { usage: object }): void;
  error(status: number, error?: object, headers?: object): void;
  cut(): void;
}

/** The stand-in of the SDK's tests, which has no types. */
interface StandIn {
  baseURL: string;
  script(model: string, script: (request: Request, reply: Reply) => Promise<void>): () => Request[];
  close(): Promise<void>;
}

const STAND_IN = new URL('../../packages/sdk/test/support/provider.js', import.meta.url);
const WORD_MS = 30;
const HELD_WORD_MS = 300;

/** A provider that follows the plan's scripts, and keeps a ledger. Closing it notes what it refused. */
export async function startProvider(world: World): Promise<{ url: string; close(): Promise<void> }> {
  const standIn: StandIn = await (await import(STAND_IN.href)).startProvider();
  const accepted = new Set<Request>();
  const received = standIn.script('chaos', (request, reply) => {
    accepted.add(request);
    return answer(world, request, reply);
  });
  return {
    url: standIn.baseURL,
    close() {
      const refused = received().filter((request) => !accepted.has(request));
      world.evidence.refused = refused.map(({ messages }) => messages);
      return standIn.close();
    },
  };
}

async function answer(
  { evidence, holds, plants, nextSerial }: World,
  request: Request,
  reply: Reply,
): Promise<void> {
  const { messages, headers } = request;
  const asked = messages.findLastIndex(({ role }) => role === 'user');
  const subject = messages[asked]!.content!;
  const round = messages.slice(asked).filter(({ role }) => role === 'assistant').length;
  const { faults = [], words = 1, calls = [] } = evidence.plan.scripts[subject]?.rounds[round] ?? {};
  const earlier = evidence.requests.filter((each) => each.subject === subject && each.round === round);
  const entry: ModelExchange = {
    serial: nextSerial(),
    subject,
    round,
    messages,
    stepId: headers['x-step']!,
    attempt: Number(headers['x-attempt']),
    worker: Number(headers['x-worker']),
    atMs: Date.now(),
    fault: faults[earlier.length],
    text: '',
  };
  evidence.requests.push(entry);
  void request.closed.then(() => (entry.closedAtMs = Date.now()));

  if (entry.fault === '429') return reply.error(429, {}, { 'retry-after-ms': '300' });
  if (entry.fault === '500') return reply.error(plants.includes('revoked-key') ? 401 : 500);

  const isHeld = (): boolean => !entry.fault && calls.length === 0 && holds.has(subject);
  let sent = 0;
  for (; sent < words || isHeld(); sent++) {
    const word = sent === 0 ? `#${entry.serial}` : ` wörd${sent}`;
    reply.text(word);
    entry.text += word;
    entry.wasHeld ||= isHeld();
    await sleep(isHeld() ? HELD_WORD_MS : WORD_MS);
    if (request.isClosed) return;
  }
  if (entry.fault === 'stall') return;
  for (const { id, tool } of calls)
    reply.call(tool, tool === 'delegate' ? { message: id } : { call: id }, id);
  if (entry.fault === 'cut') return reply.cut();

  const inputTokens = CALL_TOKENS + entry.serial;
  entry.billed = { inputTokens, outputTokens: sent + (plants.includes('hidden-bill') ? 1 : 0) };
  entry.isAnswered = true;
  reply.finish({ usage: { prompt_tokens: inputTokens, completion_tokens: sent } });
}
