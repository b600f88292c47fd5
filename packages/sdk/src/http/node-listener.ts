import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FetchHandler } from './router.js';

export interface NodeListener {
  /** Resolves when the response has ended or the caller has left, and never rejects. */
  (request: IncomingMessage, response: ServerResponse): Promise<void>;
  /**
   * For a server that shuts down: breaks every event stream, from now on, so that its client connects again
   * and does not take half an answer for the whole. Other requests finish, and runs go on.
   */
  close(): void;
}

/** What Express and body parsers add to a request. */
type Incoming = IncomingMessage & { originalUrl?: string; body?: unknown };

/** Serves a gateway or a chat handler from `node:http`, Express or Fastify. */
export function toNodeListener(handler: FetchHandler): NodeListener {
  const streams = new Set<() => void>();
  let isClosed = false;

  async function listener(incoming: Incoming, outgoing: ServerResponse): Promise<void> {
    const left = new AbortController();
    outgoing.once('close', () => left.abort());
    if (outgoing.destroyed) left.abort();
    const destroy = (): void => {
      outgoing.destroy();
      left.abort();
    };
    let request: Request | undefined;
    try {
      request = toRequest(incoming, left.signal);
      const response = await handler.fetch(request);
      for (const [name, value] of response.headers) outgoing.appendHeader(name, value);
      outgoing.statusCode = response.status;
      if (response.headers.get('content-type')?.startsWith('text/event-stream')) {
        streams.add(destroy);
        if (isClosed) destroy();
        else outgoing.flushHeaders();
      }
      if (response.body) await send(response.body, outgoing, left.signal);
      if (!outgoing.destroyed) outgoing.end();
    } catch {
      if (outgoing.headersSent) outgoing.destroy();
      else outgoing.writeHead(request ? 500 : 400).end();
    } finally {
      streams.delete(destroy);
      // What is left of a refused body is dropped, or its sender might never read the refusal.
      incoming.removeAllListeners('readable').resume();
    }
  }

  return Object.assign(listener, {
    close() {
      isClosed = true;
      for (const destroy of streams) destroy();
    },
  });
}

function toRequest(incoming: Incoming, signal: AbortSignal): Request {
  const { method = 'GET', originalUrl = incoming.url, socket } = incoming;
  const headers = new Headers();
  for (const [name, values = []] of Object.entries(incoming.headers)) {
    if (!name.startsWith(':')) for (const value of [values].flat()) headers.append(name, value);
  }
  // The two are parsed apart, so that a Host header cannot choose the route.
  const { origin } = new URL(
    `${'encrypted' in socket ? 'https' : 'http'}://${headers.get('host') ?? 'localhost'}`,
  );
  const url = originalUrl!.startsWith('/') ? origin + originalUrl : originalUrl!;
  const body = method === 'GET' || method === 'HEAD' ? undefined : bodyOf(incoming);
  return new Request(url, { method, headers, body, signal, duplex: 'half' });
}

function bodyOf(incoming: Incoming): RequestInit['body'] {
  const { body, readableEnded } = incoming;
  if (!readableEnded) return incoming.iterator({ destroyOnReturn: false });
  return typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body);
}

async function send(
  body: ReadableStream<Uint8Array>,
  outgoing: ServerResponse,
  left: AbortSignal,
): Promise<void> {
  const reader = body.getReader();
  const leave = (): void => void reader.cancel().catch(() => {});
  if (left.aborted) leave();
  left.addEventListener('abort', leave);
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    if (!outgoing.write(next.value)) await once(outgoing, 'drain', { signal: left });
  }
}
