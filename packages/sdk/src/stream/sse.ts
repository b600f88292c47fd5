import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { PerdureError } from '../protocol/errors/index.js';
import { toErrorRecord } from '../protocol/stored/error-record.js';
import { type Duration, toMilliseconds } from '../protocol/util/duration.js';
import { toPlainJson } from '../protocol/util/values.js';

export interface SseOptions {
  /** The longest silence, after which a comment keeps proxies from dropping the connection. @default '1s' */
  keepAlive?: Duration;
}

export const SSE_HEADERS = {
  'content-type': 'text/event-stream; charset=utf-8',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};

export interface SseMessage {
  id?: string;
  event?: string;
  data: string;
}

/** An event's cursor is its id, and so is a topic item's offset. */
export function toSseMessage(item: object): SseMessage {
  const { cursor, offset } = item as { cursor?: string; offset?: number };
  return { id: cursor ?? offset?.toString(), data: JSON.stringify(toPlainJson(item)) };
}

/**
 * The text of an SSE response, with a comment after each silence. It reads the source only as fast as it
 * is read itself, and lets go of the source as soon as it is cancelled. The messages of one item are one write.
 */
export function toSseStream<Item>(
  source: AsyncIterable<Item>,
  toMessages: (item: Item) => SseMessage | SseMessage[],
  { keepAlive = 1_000 }: SseOptions = {},
): ReadableStream<string> {
  const keepAliveMs = Math.max(1, toMilliseconds(keepAlive, 'keepAlive'));
  const iterator = source[Symbol.asyncIterator]();
  let timer: NodeJS.Timeout | undefined;
  return new ReadableStream<string>(
    {
      async pull(controller) {
        timer = setInterval(
          () => controller.desiredSize! >= 0 && controller.enqueue(': keep-alive\n\n'),
          keepAliveMs,
        );
        try {
          const next = await iterator.next();
          if (next.done) controller.close();
          else controller.enqueue([toMessages(next.value)].flat().map(format).join(''));
        } finally {
          clearInterval(timer);
        }
      },
      cancel() {
        clearInterval(timer);
        iterator.return?.().catch(() => {});
      },
    },
    { highWaterMark: 0 },
  );
}

/**
 * Writes a run's events, or a topic's items, to a Node response as server-sent events. Resolves when the
 * stream ends or the viewer leaves, which only detaches. If the stream fails, the viewer gets an `error` event.
 */
export async function pipeStreamToResponse(
  stream: AsyncIterable<object>,
  response: ServerResponse,
  options?: SseOptions,
): Promise<void> {
  const reader = toSseStream(stream, toSseMessage, options).getReader();
  const left = new AbortController();
  const leave = (): void => {
    left.abort();
    reader.cancel().catch(() => {});
  };
  response.once('close', leave);
  if (response.destroyed) leave();
  if (!response.headersSent) response.writeHead(200, SSE_HEADERS).flushHeaders();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      if (!response.write(next.value)) await once(response, 'drain', { signal: left.signal });
    }
  } catch (error) {
    const { name, message } = toErrorRecord(error instanceof PerdureError ? error : 'The stream failed.');
    if (!left.signal.aborted)
      response.write(format({ event: 'error', data: JSON.stringify({ name, message }) }));
  }
  response.end();
}

/** `data` is JSON or a fixed word, so it has no line break. */
function format({ id, event, data }: SseMessage): string {
  const idLine = id === undefined ? '' : `id: ${String(id).replace(/[\r\n\0]/g, '')}\n`;
  return `${idLine}${event ? `event: ${event}\n` : ''}data: ${data}\n\n`;
}
