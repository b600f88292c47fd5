import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { CallToolResult, MCPClient, MCPTransport } from '@ai-sdk/mcp';
import { raceAbort } from '../../connection/abort.js';

export type McpAddress =
  | { command: string; args?: string[]; env?: Record<string, string>; cwd?: string }
  | { url: string; headers?: Record<string, string>; transport?: 'http' | 'sse' };

const MAX_LIST_PAGES = 100;
const MAX_REDIRECTS = 3;

/** How long a server has to take a notice, to end its session or to exit. */
const GRACE_MS = 2_000;

/**
 * One session with an MCP server, which any number of requests share.
 *
 * `@ai-sdk/mcp` neither tells a server of a cancel nor waits for its process to end. Doing both takes
 * private fields of it, which is why its version is pinned.
 */
export class McpConnection {
  /** False once new requests should go to another connection. */
  isUsable = true;

  readonly #client: Promise<MCPClient>;
  readonly #closing = new AbortController();
  /** The id of each call's request, by the object that holds its arguments. */
  readonly #requestIds = new WeakMap<object, string | number>();
  /** Whether a call may need headers that the client knows only from a listing. */
  #needsListing = false;
  #child?: ChildProcess;
  #requests = 0;
  #closed?: Promise<void>;

  constructor(
    address: McpAddress,
    timeoutMs: number,
    private readonly onClosed: () => void,
  ) {
    this.#client = this.#connect(address, timeoutMs);
    this.#client.catch(() => this.close());
  }

  listTools(signal: AbortSignal): Promise<unknown[]> {
    return this.#request(signal, async (client) => {
      const tools: unknown[] = [];
      for (let page = 0, cursor: string | undefined; page < MAX_LIST_PAGES; page++) {
        const listed = await client.listTools({
          params: cursor ? { cursor } : undefined,
          options: { signal },
        });
        tools.push(...listed.tools);
        cursor = listed.nextCursor;
        if (cursor) continue;
        this.#needsListing = false;
        return tools;
      }
      throw new Error(`the list has more than ${MAX_LIST_PAGES} pages`);
    });
  }

  async callTool(name: string, input: object, signal: AbortSignal): Promise<CallToolResult> {
    const args = { ...input };
    try {
      return await this.#request(signal, async (client) => {
        if (this.#needsListing) await this.listTools(signal);
        return client.callTool({ name, arguments: args, options: { signal } });
      });
    } finally {
      const requestId = this.#requestIds.get(args);
      if (signal.aborted && requestId !== undefined) this.#cancel(requestId);
    }
  }

  /** Takes no more requests, and closes once those under way have ended. */
  retire(): void {
    this.isUsable = false;
    if (this.#requests === 0) void this.close();
  }

  /** Never throws. Resolves when the server's process, if it has one, is gone. */
  close(): Promise<void> {
    this.isUsable = false;
    return (this.#closed ??= this.#close().finally(this.onClosed));
  }

  async #request<Result>(signal: AbortSignal, send: (client: MCPClient) => Promise<Result>): Promise<Result> {
    this.#requests++;
    try {
      return await raceAbort(this.#client.then(send), signal);
    } finally {
      // Later, so that a notice of the cancel can start first.
      setImmediate(() => --this.#requests === 0 && !this.isUsable && this.close());
    }
  }

  #cancel(requestId: string | number): void {
    const signal = AbortSignal.timeout(GRACE_MS);
    const notice = { jsonrpc: '2.0' as const, method: 'notifications/cancelled', params: { requestId } };
    this.#request(signal, (client) => transportOf(client).send(notice, { signal })).catch(() => {});
  }

  async #connect(address: McpAddress, timeout: number): Promise<MCPClient> {
    const { createMCPClient } = await import('@ai-sdk/mcp');
    const client = await createMCPClient({
      clientName: 'perdure',
      initializationOptions: { timeout, signal: this.#closing.signal },
      transport:
        'url' in address
          ? {
              type: address.transport ?? 'http',
              url: address.url,
              headers: address.headers,
              fetch: boundedFetch,
            }
          : await this.#stdio(address),
    });
    this.#needsListing =
      'url' in address && (client as MCPClient & { protocolEra?: string }).protocolEra === 'modern';
    const transport = transportOf(client);
    const send = transport.send.bind(transport);
    transport.send = (message, options) => {
      if ('id' in message && 'method' in message && message.method === 'tools/call') {
        this.#requestIds.set(message.params!.arguments as object, message.id);
      }
      return send(message, options);
    };
    return client;
  }

  async #stdio({ command, args, env, cwd }: Extract<McpAddress, { command: string }>): Promise<MCPTransport> {
    const { Experimental_StdioMCPTransport } = await import('@ai-sdk/mcp/mcp-stdio');
    const transport = new Experimental_StdioMCPTransport({ command, args, env, cwd });
    const start = transport.start.bind(transport);
    transport.start = () => {
      const started = start();
      this.#child = transport['process'];
      // So that the first call after the process has died starts another, and spends no attempt on finding out.
      this.#child?.once('exit', () => this.retire());
      return started;
    };
    return transport;
  }

  async #close(): Promise<void> {
    const signal = AbortSignal.timeout(GRACE_MS);
    this.#closing.abort();
    await raceAbort(
      this.#client.then((client) => client.close()),
      signal,
    ).catch(() => {});
    const child = this.#child;
    if (child?.pid === undefined) return;
    const exit = async (deadline: AbortSignal): Promise<unknown> =>
      child.exitCode ?? child.signalCode ?? once(child, 'exit', { signal: deadline });
    // It has had SIGTERM. The end of its input also reaches a server behind a launcher such as npx.
    child.stdin?.destroy();
    await exit(signal)
      .catch(() => child.kill('SIGKILL') && exit(AbortSignal.timeout(GRACE_MS)))
      .catch(() => {});
    child.stdout?.destroy();
  }
}

const transportOf = (client: MCPClient): MCPTransport =>
  (client as MCPClient & { transport: MCPTransport }).transport;

/** The request that ends a session has no deadline of its own, and would keep the worker's process alive. */
const boundedFetch: typeof fetch = (url, init) =>
  fetchWithinOrigin(
    new URL(url as string | URL),
    init?.method === 'DELETE' ? { ...init, signal: AbortSignal.timeout(GRACE_MS) } : init,
  );

/** Follows a redirect, such as from `/mcp` to `/mcp/`, only where the headers with their credentials stay with the same server. */
async function fetchWithinOrigin(url: URL, init: RequestInit | undefined, redirects = 0): Promise<Response> {
  const response = await fetch(url, { ...init, redirect: 'manual' });
  const location = response.headers.get('location');
  if (![301, 302, 307, 308].includes(response.status) || location === null) return response;
  await response.body?.cancel();
  const next = new URL(location, url);
  if (next.origin === url.origin && redirects < MAX_REDIRECTS)
    return fetchWithinOrigin(next, init, redirects + 1);
  throw new Error(
    `it redirects to ${next.origin}${next.pathname}. If you trust that address, make it the server's url.`,
  );
}
