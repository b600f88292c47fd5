import { setTimeout as sleep } from 'node:timers/promises';
import { Hono } from 'hono';
import type { z } from 'zod/v4';
import { inRequestSpan } from '../observability/tracing.js';
import { messageOf } from '../protocol/stored/error-record.js';
import type { Logger } from '../protocol/util/logger.js';
import { toPlainJson } from '../protocol/util/values.js';
import { SSE_HEADERS, type SseMessage, type SseOptions, toSseStream } from '../stream/sse.js';
import { FrontendHandlerError, toRefusal, ValidationError } from './errors.js';
import { assertNotForged, readJson } from './read-json.js';

const PING_AFTER_MS = 1_000;

export interface FetchHandler {
  fetch(request: Request): Promise<Response>;
}

export interface Call<Body = unknown, Query = unknown> {
  request: Request;
  params: Record<string, string>;
  body: Body;
  query: Query;
}

/** One endpoint. The same description validates its requests and makes its part of the OpenAPI spec. */
export interface Route<Body = unknown, Query = unknown> {
  method: 'get' | 'post';
  /** With `:name` for a parameter. */
  path: string;
  operationId: string;
  summary: string;
  body?: z.ZodType<Body>;
  query?: z.ZodType<Query>;
  /** Stands in for the router's. */
  maxBodyBytes?: number;
  /** What it answers with when all is well, by status. */
  replies: Record<number, z.ZodType | 'events' | 'nothing'>;
  /** Needs no credentials. */
  isPublic?: true;
  /** Anything but a `Response` is sent as JSON. */
  handle(call: Call<Body, Query>): Promise<unknown>;
}

/** Types a route's `handle` by its schemas. */
export const route = <Body, Query>(described: Route<Body, Query>): Route => described;

export interface RouterOptions {
  logger: Logger;
  /** Throws `ConnectionError` if Temporal is down. */
  ping(): Promise<void>;
  maxBodyBytes: number;
  /** Throws for a request without credentials, before its body is read. */
  authenticate?(request: Request): void;
}

export function createRouter(
  routes: Route[],
  options: RouterOptions,
  app = new Hono({ strict: false }),
): FetchHandler {
  const refuse = (error: unknown): Response => {
    const { code, message, statusCode, cause } = toRefusal(error);
    if (statusCode >= 500) options.logger.warn(`A request failed: ${messageOf(cause ?? error)}`);
    const response = json({ error: { code, message } }, statusCode);
    if (statusCode === 401) response.headers.set('www-authenticate', 'Bearer');
    return response;
  };
  for (const each of routes) {
    app.on(each.method, each.path, ({ req }) => {
      const respond = (): Promise<Response> => respondTo(each, req.raw, req.param(), options).catch(refuse);
      return each.isPublic ? respond() : inRequestSpan(req.raw, each.path, respond);
    });
  }
  app.notFound(() => refuse(new FrontendHandlerError('There is no such route.', 'NOT_FOUND', 404)));
  app.onError(refuse);
  return { fetch: async (request) => app.fetch(request) };
}

async function respondTo(
  { isPublic, body, query, maxBodyBytes, handle }: Route,
  request: Request,
  params: Record<string, string>,
  options: RouterOptions,
): Promise<Response> {
  if (!isPublic) options.authenticate?.(request);
  assertNotForged(request);
  const input = {
    request,
    params,
    query: query && parse(query, Object.fromEntries(new URL(request.url).searchParams), 'query'),
    body: body && parse(body, await readJson(request, maxBodyBytes ?? options.maxBodyBytes), 'body'),
  };
  // Otherwise a write that was refused as UNAVAILABLE would still be made when the server came back.
  if (request.method !== 'GET') await options.ping();
  const handling = handle(input);
  const result = await unlessDown(handling, options.ping);
  return result instanceof Response ? result : json(result);
}

/** The client waits minutes for a server that has gone away. An HTTP caller is told within seconds. */
async function unlessDown(handling: Promise<unknown>, ping: RouterOptions['ping']): Promise<unknown> {
  const done = new AbortController();
  async function watch(): Promise<void> {
    for (;;) await sleep(PING_AFTER_MS, undefined, { signal: done.signal }).then(ping);
  }
  return Promise.race([handling, watch()]).finally(() => done.abort());
}

export function parse<Value>(schema: z.ZodType<Value>, value: unknown, subject: string): Value {
  let issue: { path: PropertyKey[]; message: string };
  try {
    const result = schema.safeParse(value);
    if (result.success) return result.data;
    issue = result.error.issues[0]!;
  } catch {
    // zod compares the `length` of whatever stands where text should, and an object can make that throw.
    issue = { path: [], message: 'a field has the wrong type' };
  }
  const { path, message } = issue;
  throw new ValidationError(`${[subject, ...path].join('.')}: ${message}`.slice(0, 500));
}

export function json(value: unknown, status = 200): Response {
  const headers = {
    'content-type': 'application/json',
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  };
  return new Response(JSON.stringify(toPlainJson(value)), { status, headers });
}

/** A source that throws breaks the connection, which a client cannot take for the stream's end. */
export function events<Item>(
  source: AsyncIterable<Item>,
  toMessages: (item: Item) => SseMessage | SseMessage[],
  { headers, ...options }: SseOptions & { headers?: Record<string, string> },
): Response {
  const reader = toSseStream(source, toMessages, options).getReader();
  // A pipe would read ahead, and hold on to the run also where nobody reads the body, as for HEAD.
  const body = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const { done, value } = await reader.read();
        if (done) controller.close();
        else controller.enqueue(Buffer.from(value));
      },
      cancel: () => reader.cancel(),
    },
    { highWaterMark: 0 },
  );
  return new Response(body, { headers: { ...SSE_HEADERS, ...headers } });
}
