import { once } from 'node:events';
import { createServer } from 'node:http';
import { createOpenAI } from '@ai-sdk/openai';

/**
 * A stand-in for OpenAI's chat completions API, for the real provider package to talk to.
 * Each model gets a script: a function of the request, which answers through `reply`.
 */
export async function startProvider({ keepRequests = true } = {}) {
  const scripts = new Map();
  const requests = [];

  const server = createServer(async (incoming, response) => {
    // A worker may be killed halfway through its request.
    const chunks = await incoming.toArray().catch(() => undefined);
    if (!chunks) return;
    const body = JSON.parse(Buffer.concat(chunks).toString());
    const name = body.model ?? /models\/(.*):/.exec(incoming.url)[1];
    const messages = body.messages ?? [];
    const request = {
      model: name,
      body,
      messages,
      headers: incoming.headers,
      receivedAt: Date.now(),
      isClosed: false,
      closed: once(response, 'close'),
      /** Counts this model's requests from 1. */
      number: requests.filter(({ model }) => model === name).length + 1,
      /** How many answers the conversation has already. */
      step: messages.filter(({ role }) => role === 'assistant').length,
      last: messages.at(-1)?.content,
    };
    if (keepRequests) requests.push(request);
    response.on('close', () => (request.isClosed = true));
    const reply = replyTo(response, request);
    const problem = problemWith(body);
    if (problem) return reply.error(400, { message: problem });
    const answer = await scripts.get(name)(request, reply);
    if (typeof answer === 'string') reply.text(answer).finish();
  });
  // On a busy machine, closing an idle connection would race with the next request on it.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const baseURL = `http://127.0.0.1:${server.address().port}/v1`;
  const openai = createOpenAI({ baseURL, apiKey: 'sk-stand-in-0123456789abcdef' });

  return {
    baseURL,
    model: (name) => openai.chat(name),
    /** Sets a model's script. Gives a function for the requests that it has had since. */
    script(name, script) {
      scripts.set(name, script);
      requests.splice(0, requests.length, ...requests.filter(({ model }) => model !== name));
      return () => requests.filter(({ model }) => model === name);
    },
    async close() {
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

function replyTo(response, request) {
  let calls = 0;
  const reply = {
    /** Any SSE event, as text or as JSON. */
    event(data) {
      if (!response.headersSent) response.writeHead(200, { 'content-type': 'text/event-stream' });
      response.write(`data: ${typeof data === 'string' ? data : JSON.stringify(data)}\n\n`);
      return reply;
    },
    delta: (delta, finish_reason = null) =>
      reply.event({ id: 'x', choices: [{ index: 0, delta, finish_reason }] }),
    text: (content) => reply.delta({ content }),
    call(name, input = {}, id = `call_${request.step}_${calls}`) {
      const text = typeof input === 'string' ? input : JSON.stringify(input);
      return reply.delta({
        tool_calls: [{ index: calls++, id, type: 'function', function: { name, arguments: text } }],
      });
    },
    finish({
      reason = calls > 0 ? 'tool_calls' : 'stop',
      usage = { prompt_tokens: 100, completion_tokens: 10 },
    } = {}) {
      reply.delta({}, reason);
      if (usage) reply.event({ id: 'x', choices: [], usage });
      reply.event('[DONE]').end();
    },
    error(status, error = {}, headers = {}) {
      response.writeHead(status, { 'content-type': 'application/json', ...headers });
      response.end(JSON.stringify({ error: { message: `status ${status}`, ...error } }));
    },
    /** Ends the response in good order, whatever was sent. */
    end: () => void response.end(),
    /** Drops the connection once what was written has left, which on Node 24 takes a tick. */
    cut: () => void setImmediate(() => response.socket?.end()),
  };
  return reply;
}

/** What real providers refuse a transcript for. */
function problemWith({ messages = [], max_tokens, system }) {
  const isAnthropic = max_tokens !== undefined && messages.every(({ content }) => Array.isArray(content));
  if (isAnthropic || system) return undefined;
  const seen = new Set();
  let open = [];
  for (const { role, content, tool_calls: calls = [], tool_call_id: answered } of messages) {
    if (typeof content === 'string' && !content.isWellFormed()) return 'half a surrogate pair';
    if (role === 'tool') {
      if (!open.includes(answered)) return `a result for ${answered}, which is no open call`;
      open = open.filter((id) => id !== answered);
      continue;
    }
    if (open.length > 0) return `no result for ${open}`;
    if (!content?.length && calls.length === 0) return `an empty ${role} message`;
    for (const { id, function: call } of calls) {
      if (!id || seen.has(id)) return `a call with the id "${id}"`;
      if (!call.arguments.startsWith('{')) return 'arguments that are no object';
      seen.add(id);
      open.push(id);
    }
  }
  return open.length > 0 ? `no result for ${open}` : undefined;
}
