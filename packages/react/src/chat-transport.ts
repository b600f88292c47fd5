import type { RunStatus } from '@perdure/sdk/client';
import {
  type ChatTransport,
  DefaultChatTransport,
  type HttpChatTransportInitOptions,
  type UIMessage,
  type UIMessageChunk,
} from 'ai';
import { type ReconnectOptions, withRetries } from './backoff.js';
import { GatewayError } from './errors.js';
import { follow } from './follow.js';
import { post, request, type RequestOptions } from './request.js';
import { join } from './urls.js';

export interface PerdureChatTransportOptions
  extends RequestOptions, Pick<HttpChatTransportInitOptions<UIMessage>, 'body'> {
  /** Where the chat handler is mounted. For a gateway, `gatewayChatUrl(baseURL, agent)`. @default '/api/chat' */
  api?: string;
  reconnect?: ReconnectOptions;
  /** Called with true when a connection is lost, and with false when it is back or no longer wanted. */
  onReconnecting?(isReconnecting: boolean): void;
}

export interface ChatSnapshot<Message extends UIMessage = UIMessage> {
  messages: Message[];
  /** The status of the current turn, or else of the last turn. */
  status: RunStatus | 'idle';
  cursor: string | null;
}

type Options<Message extends UIMessage, Method extends 'sendMessages' | 'reconnectToStream'> = Parameters<
  ChatTransport<Message>[Method]
>[0];

/**
 * A transport for `useChat` that makes one unbroken stream of an answer, however often the connection drops.
 *
 * `useChat`'s own `stop()` only disconnects, and has to: it is also called on unmount. Use `stop(chatId)` here.
 */
export class PerdureChatTransport<Message extends UIMessage = UIMessage> implements ChatTransport<Message> {
  /** Cursors are used within a stream only, so each stream that `useChat` asks for starts at its turn's start. */
  readonly resumeStreamIsReplay = true;
  readonly #api: string;
  /** By chat: the message that is on its way to the server. */
  readonly #sending = new Map<string, Promise<unknown>>();

  constructor(private readonly options: PerdureChatTransportOptions = {}) {
    this.#api = options.api ?? '/api/chat';
  }

  sendMessages(options: Options<Message, 'sendMessages'>): Promise<ReadableStream<UIMessageChunk>> {
    const { chatId, messages, messageId, trigger } = options;
    const isRegeneration = trigger === 'regenerate-message';
    const named = isRegeneration ? undefined : messages.find(({ id }) => id === messageId);
    // The server recognises a repeated message or approval response. It would redo an edit or a regeneration.
    const isRepeatable = !isRegeneration && named?.role !== 'user';
    // The server has the rest of the conversation, which would otherwise outgrow its limit on bodies.
    const unsent = named ? [named] : messages.slice(-1);
    const sent = this.#defaultTransport(chatId, isRepeatable).sendMessages({ ...options, messages: unsent });
    const settled: Promise<unknown> = sent
      .catch(() => {})
      .then(() => this.#sending.get(chatId) === settled && this.#sending.delete(chatId));
    this.#sending.set(chatId, settled);
    return sent;
  }

  reconnectToStream(
    options: Options<Message, 'reconnectToStream'>,
  ): Promise<ReadableStream<UIMessageChunk> | null> {
    return this.#defaultTransport(options.chatId, true).reconnectToStream(options);
  }

  /** The conversation so far, for `useChat`'s `messages`. A chat that has not begun has none. */
  getSnapshot(chatId: string, { signal }: { signal?: AbortSignal } = {}): Promise<ChatSnapshot<Message>> {
    return withRetries(
      async (requestSignal) =>
        (await request(join(this.#api, chatId), this.options, { signal: requestSignal })).json(),
      this.options.reconnect,
      signal,
    );
  }

  /**
   * Cancels the turn under way. Its stream then ends by itself, with just the text that the server keeps.
   * It is sent once, since a repeat could stop a later turn, and throws if that fails.
   */
  async stop(chatId: string): Promise<void> {
    // A stop that overtook its message would find nothing to cancel.
    await this.#sending.get(chatId);
    await request(join(this.#api, chatId, 'stop'), this.options, post());
  }

  /** The AI SDK builds the request and parses the reply. Only what lies between is ours. */
  #defaultTransport(chatId: string, isRepeatable: boolean): DefaultChatTransport<Message> {
    return new DefaultChatTransport({
      api: this.#api,
      body: this.options.body,
      fetch: (url, init = {}) =>
        this.#fetchWhole(String(url), init, join(this.#api, chatId, 'stream'), isRepeatable),
    });
  }

  #fetchWhole(url: string, init: RequestInit, streamUrl: string, isRepeatable: boolean): Promise<Response> {
    const { options } = this;
    const stopping = new AbortController();
    init.signal?.throwIfAborted();
    init.signal?.addEventListener('abort', () => stopping.abort(init.signal?.reason), {
      signal: stopping.signal,
    });
    let output: ReadableStreamDefaultController<Uint8Array>;
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => void (output = controller),
      cancel: () => stopping.abort(),
    });
    const encoder = new TextEncoder();
    let isOpen = false;
    let isReconnecting = false;
    const setReconnecting = (value: boolean): void => {
      if (value !== isReconnecting) options.onReconnecting?.((isReconnecting = value));
    };

    return new Promise((resolve, reject) => {
      follow({
        signal: stopping.signal,
        reconnect: options.reconnect,
        connect({ signal, headers: cursor }) {
          if (!('last-event-id' in cursor) && (isRepeatable || !isOpen))
            return request(url, options, { ...init, signal });
          const headers = new Headers(init.headers);
          headers.delete('content-type');
          for (const [name, value] of Object.entries(cursor)) headers.set(name, value);
          return request(streamUrl, options, { headers, signal });
        },
        onOpen() {
          if (!isOpen) resolve(new Response(body));
          isOpen = true;
          setReconnecting(false);
        },
        onRetry(error) {
          if (!isOpen && !isRepeatable) throw error;
          setReconnecting(true);
        },
        onMessages: (messages) =>
          output.enqueue(encoder.encode(messages.map(({ data }) => `data: ${data}\n\n`).join(''))),
        isLast: (data) => data === '[DONE]' || /^(finish|abort|error)$/.test(JSON.parse(data).type),
      })
        .then((isWhole) => {
          if (!isOpen) return resolve(new Response(null, { status: 204 }));
          if (isWhole) return output.close();
          const message = 'The rest of this answer can no longer be streamed. Load the chat again to see it.';
          throw new GatewayError(message, 'STREAM_NOT_FOUND', 204);
        })
        .catch((error) => (isOpen ? output.error(error) : reject(error)))
        .finally(() => {
          stopping.abort();
          setReconnecting(false);
        });
    });
  }
}
