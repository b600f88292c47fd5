import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll } from 'vitest';
import { FLAGGED, POISON } from './contents.js';
import { FAMILIES } from './families.js';

const accounts = [];
const server = createServer(async (request, response) => {
  const body = JSON.parse(Buffer.concat(await request.toArray()).toString());
  accounts[request.url.split('/')[1]].serve(body, response);
});
await once(server.listen(0, '127.0.0.1'), 'listening');

/** Closes the stand-in's connections after a test file. */
export function useAccounts() {
  server.unref();
  afterAll(() => server.closeAllConnections());
}

let lastId = 100_000_000;

/** An account with a strict provider. A test sets its fields to change what the provider does. */
export class Account {
  /** In tokens of four bytes. An image counts for none. */
  window = 5_000;
  /** What the model does with the next requests that are accepted: `{ text }`, `{ call }` or `{ hangs }`. Then it says "ok". */
  plan = [];
  /** Gives `{ status, message }` for a request that is to fail, or `{ drops: true }`. */
  fault = () => undefined;
  stored = new Set();
  /** Each is `{ body, blocks, text, isSummary, refusal }`. */
  requests = [];

  constructor(family) {
    this.family = FAMILIES[family];
    this.baseURL = `http://127.0.0.1:${server.address().port}/${accounts.push(this) - 1}`;
    this.model = this.family.model({ baseURL: this.baseURL, apiKey: 'stand-in' });
  }

  get accepted() {
    return this.requests.filter(({ refusal, isSummary }) => !refusal && !isSummary);
  }

  get refused() {
    return this.requests.filter(({ refusal }) => refusal);
  }

  serve(body, response) {
    const blocks = this.family.read(body);
    const text = blocks.map((block) => [block.name, block.text].filter(Boolean).join(' ')).join('\n');
    const request = { body, blocks, text, isSummary: text.startsWith('Summarise') };
    const refusal = (request.refusal = this.fault(request) || this.#problemWith(request) || undefined);
    this.requests.push(request);
    if (refusal && !refusal.drops) {
      const { status, message, code } = refusal;
      const error = { message, code: code ?? status, type: 'error', status: 'INVALID_ARGUMENT' };
      response.writeHead(status, { 'content-type': 'application/json' });
      return response.end(
        JSON.stringify({ type: 'error', object: 'error', message, param: null, code: null, error }),
      );
    }
    response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    if (refusal) return response.end();
    const planned = request.isSummary ? { text: 'A SUMMARY' } : (this.plan.shift() ?? { text: 'ok' });
    if (!planned.hangs) response.end(this.family.answer({ ...planned, id: `call${++lastId}` }, body, this));
  }

  #problemWith({ body, blocks, text }) {
    const open = new Set();
    for (const { role, call, result } of blocks) {
      if (call) open.add(call);
      else if (result && !blocks.some((block) => block.call === result))
        return { status: 400, message: 'A result has no call.', isKnown: true };
      else if (result) open.delete(result);
      else if (role === 'user' && open.size > 0)
        return { status: 400, message: 'A call has no result.', isKnown: true };
    }
    if (/iVBORw0KGgo/.test(text))
      return { status: 400, message: 'This stand-in takes no image as text.', isKnown: true };
    if (Buffer.byteLength(text) > 4 * this.window) return { status: 400, message: this.family.overflow };
    if (text.includes(FLAGGED))
      return {
        status: 400,
        message: 'The prompt triggered our content management policy.',
        code: 'content_filter',
      };
    if (text.includes(POISON)) return { status: 400, message: 'Bad request.' };
    return this.family.problem?.(body, blocks, this);
  }
}
