import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';

/** A run's prompt, which tells the stand-in how to answer. */
export interface Job {
  id: string;
  /** Tool calls before the final answer. */
  rounds: number;
  /** The size of each tool result. */
  bytes: number;
  /** Makes the final answer this many tokens, each the time of its writing. */
  tokens?: number;
}

/** What the stand-in saw of one run. */
export interface Ledger {
  requests: number;
  /** From each answer to the next request: one tool call, and all the overhead of one model call. */
  roundsMs: number[];
  fault?: string;
}

interface ChatRequest {
  stream?: boolean;
  messages: { role: string; content: string | { text: string }[] }[];
}

export const TOKEN_GAP_MS = 20;
const USAGE = { prompt_tokens: 100, completion_tokens: 10 };

/** OpenAI's chat completions, streamed or whole. It keeps a ledger of each run that it is told to expect. */
export async function startStandIn() {
  const runs = new Map<string, Ledger & { answeredAt?: number; onRound?(round: number): unknown }>();

  async function answer({ stream, messages }: ChatRequest, response: ServerResponse): Promise<void> {
    const prompt = messages[0]!.content;
    const job: Job = JSON.parse(typeof prompt === 'string' ? prompt : prompt[0]!.text);
    const run = runs.get(job.id)!;
    if (run.answeredAt) run.roundsMs.push(performance.now() - run.answeredAt);
    const results = messages.filter(({ role }) => role === 'tool').map(({ content }) => String(content));
    const step = results.length;
    if (step !== run.requests++) run.fault ??= `request ${run.requests} had ${step} tool results`;
    if (!results.every((result, index) => result.length === job.bytes && result.startsWith(`${index}:`))) {
      run.fault ??= `request ${run.requests} had a wrong tool result`;
    }
    await run.onRound?.(step);
    run.answeredAt = performance.now();

    const call = { name: 'lookUp', arguments: JSON.stringify({ step, bytes: job.bytes }) };
    const [message, finish_reason] =
      step < job.rounds
        ? [{ tool_calls: [{ index: 0, id: `call_${step}`, type: 'function', function: call }] }, 'tool_calls']
        : [{ content: `done ${job.id}` }, 'stop'];
    if (!stream) {
      const choices = [{ index: 0, message: { role: 'assistant', ...message }, finish_reason }];
      response.writeHead(200, { 'content-type': 'application/json' });
      return void response.end(JSON.stringify({ id: 'x', choices, usage: USAGE }));
    }
    const send = (choice: object, usage?: object) =>
      response.write(`data: ${JSON.stringify({ id: 'x', choices: [{ index: 0, ...choice }], usage })}\n\n`);
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    if (!job.tokens) send({ delta: message });
    for (let token = 0; token < (job.tokens ?? 0); token++) {
      send({ delta: { content: `${process.hrtime.bigint()} ` } });
      await setTimeout(TOKEN_GAP_MS);
    }
    send({ delta: {}, finish_reason }, USAGE);
    response.end('data: [DONE]\n\n');
  }

  const server = createServer(async (request, response) => {
    try {
      await answer((await json(request)) as ChatRequest, response);
    } catch (error) {
      if (response.headersSent) response.destroy();
      else response.writeHead(400).end(JSON.stringify({ error: { message: String(error) } }));
    }
  });
  // A connection that is closed just as it is reused would cost its contender a retry.
  server.keepAliveTimeout = 600_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    baseURL: `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`,
    /** The answer waits for `onRound`, which gets the count of finished rounds. That wait is not timed. */
    expect(job: Job, onRound?: (round: number) => unknown): Ledger {
      runs.set(job.id, { requests: 0, roundsMs: [], onRound });
      return runs.get(job.id)!;
    },
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}

export type StandIn = Awaited<ReturnType<typeof startStandIn>>;
