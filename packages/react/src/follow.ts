import { createParser } from 'eventsource-parser';
import { Backoff, type ReconnectOptions, sleep, Watchdog } from './backoff.js';
import { GatewayError } from './errors.js';

export interface Message {
  id?: string;
  data: string;
}

export interface Following {
  /** The last message that an earlier `follow` passed on. */
  after?: Message;
  /** Makes one request. `headers` has `Last-Event-ID` once there is a cursor. */
  connect(request: { signal: AbortSignal; headers: Record<string, string> }): Promise<Response>;
  /** Gets the messages that arrived together. What it throws counts as a dropped connection. */
  onMessages(messages: Message[]): void;
  /** Whether a message is one that ends a stream. A close after any other is a drop, however orderly. */
  isLast(data: string): boolean;
  onOpen?(): void;
  onRetry?(error: unknown): void;
  reconnect?: ReconnectOptions;
  signal: AbortSignal;
}

/**
 * Reads server-sent events to their end, over as many connections as that takes, and passes each on once.
 * `EventSource` would reconnect too, but it cannot send a token in a header.
 *
 * @returns False if the server responded with 204: it has no stream to give.
 */
export async function follow(following: Following): Promise<boolean> {
  const { signal, reconnect } = following;
  const backoff = new Backoff(reconnect);
  let last = following.after;

  for (;;) {
    const watchdog = new Watchdog(signal, reconnect);
    try {
      const headers: Record<string, string> = last?.id ? { 'last-event-id': last.id } : {};
      const response = await following.connect({ signal: watchdog.signal, headers });
      if (response.status === 204) return false;
      const reader = readerOf(response);
      following.onOpen?.();

      const decoder = new TextDecoder();
      // Messages after the last id would come again on the next connection, so they wait for an id.
      const held: Message[] = [];
      let failure: GatewayError | undefined;
      const parser = createParser({
        onEvent: (message) => (message.event === 'error' ? (failure = errorIn(message)) : held.push(message)),
        onComment: () => backoff.reset(),
      });
      const release = (count: number): void => {
        if (count === 0) return;
        const messages = held.splice(0, count);
        following.onMessages(messages);
        // A chat's stream opens with the cursor that it was given, which is no progress.
        if (messages.at(-1)!.id !== last?.id) backoff.reset();
        last = messages.at(-1);
      };

      for (let next = await reader.read(); !next.done; next = await reader.read()) {
        signal.throwIfAborted();
        watchdog.feed();
        parser.feed(decoder.decode(next.value, { stream: true }));
        release(held.findLastIndex(({ id }) => id) + 1);
        if (failure) throw failure;
      }
      const final = held.at(-1) ?? last;
      if (!final || !following.isLast(final.data)) throw new Error('The stream was cut off.');
      release(held.length);
      return true;
    } catch (error) {
      watchdog.end();
      signal.throwIfAborted();
      const delayMs = backoff.delayAfter(error);
      following.onRetry?.(error);
      await sleep(delayMs, signal);
    } finally {
      watchdog.end();
    }
  }
}

function readerOf({ body, headers, status }: Response): ReadableStreamDefaultReader<Uint8Array> {
  const type = headers.get('content-type');
  if (body && type?.startsWith('text/event-stream')) return body.getReader();
  const message = `Expected an event stream, and got ${type ?? 'no content type'}. Check the URL.`;
  throw new GatewayError(message, 'NOT_A_STREAM', status);
}

function errorIn({ data }: Message): GatewayError {
  const { name, code = name, message } = JSON.parse(data);
  return new GatewayError(message, code);
}
