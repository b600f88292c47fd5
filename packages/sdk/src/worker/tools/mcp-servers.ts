import type { MCPClient } from '@ai-sdk/mcp';
import { asSchema, jsonSchema } from 'ai';
import * as check from '../../protocol/checks.js';
import { type Duration, toMilliseconds } from '../../protocol/duration.js';
import { messageOf } from '../../protocol/error-record.js';
import { McpError } from '../../protocol/errors.js';
import { nonRetryable } from '../../protocol/non-retryable.js';
import type { JsonSchema } from '../../protocol/schema.js';
import { raceAbort } from '../abort.js';
import { policyChecks, type RegisteredTool } from './registered-tool.js';
import type { ToolPolicy } from './tool.js';

/** A server's address and credentials stay on the worker. The policy holds for each of its tools. */
export type McpServerConfig = Omit<ToolPolicy, 'local'> & {
  /** For all of its tools, for those named, or as the function decides. */
  needsApproval?: boolean | string[] | ((toolName: string, input: unknown) => boolean | PromiseLike<boolean>);
  /** For connecting and listing the tools. @default '10s' */
  listTimeout?: Duration;
} & (
    | { command: string; args?: string[]; env?: Record<string, string>; cwd?: string }
    | { url: string; headers?: Record<string, string>; transport?: 'http' | 'sse' }
  );

export interface McpToolSpec {
  name: string;
  description?: string;
  inputSchema: JsonSchema;
}

const MAX_LIST_PAGES = 100;

const { local: _, ...policy } = policyChecks;
const common = {
  ...policy,
  listTimeout: check.duration,
  needsApproval: check.must(
    'true, false, a list of tool names or a function',
    (value) => ['boolean', 'function'].includes(typeof value) || Array.isArray(value),
  ),
};
const stdioCheck = check.shape(
  { command: check.text, args: check.listOf(check.text), env: check.record, cwd: check.text, ...common },
  ['command'],
);
const httpCheck = check.shape({
  url: check.must(
    'an http or https URL',
    (value) => /^https?:/.test(String(value)) && URL.canParse(String(value)),
  ),
  headers: check.record,
  transport: check.oneOf('http', 'sse'),
  ...common,
});

export const mcpServerCheck: check.Check = (value) =>
  ('url' in Object(value) ? httpCheck : stdioCheck)(value);

/** One worker's connections to MCP servers. Each opens on first use, is shared, and reopens when it breaks. */
export class McpServers {
  readonly #clients = new Map<string, Promise<MCPClient>>();

  constructor(private readonly configs: ReadonlyMap<string, McpServerConfig>) {}

  async list(server: string): Promise<McpToolSpec[]> {
    const signal = AbortSignal.timeout(this.#listTimeoutMs(server));
    const listAll = async (client: MCPClient): Promise<unknown[]> => {
      const tools: unknown[] = [];
      for (
        let page = 0, cursor: string | undefined;
        page < MAX_LIST_PAGES && (page === 0 || cursor);
        page++
      ) {
        const listed = await client.listTools({
          params: cursor ? { cursor } : undefined,
          options: { signal },
        });
        tools.push(...listed.tools);
        cursor = listed.nextCursor;
      }
      return tools;
    };
    const list = (): Promise<unknown[]> => this.#using(server, 'list its tools', signal, listAll);
    // Once more, since the pooled connection may date from before a restart of the server.
    const listed = await list().catch((error) => (signal.aborted ? Promise.reject(error) : list()));
    const { createMCPTools } = await import('@ai-sdk/mcp');
    return Promise.all(
      Object.entries(createMCPTools(listed)).map(async ([name, { description, inputSchema }]) => ({
        name,
        description: description as string | undefined,
        inputSchema: (await asSchema(inputSchema).jsonSchema) as JsonSchema,
      })),
    );
  }

  /** The tool `'server/tool'`, if there is such a server. The server checks the name and the input. */
  tool(target: string): RegisteredTool | undefined {
    const { server, name } = splitTarget(target) ?? {};
    const config = server === undefined ? undefined : this.configs.get(server);
    if (!config || !server || !name) return undefined;
    const { needsApproval } = config;
    const input = jsonSchema({ type: 'object' });
    return {
      name: target,
      input,
      spec: { inputSchema: input, outputSchema: input },
      policy: config,
      needsApproval: async (value) => {
        if (Array.isArray(needsApproval)) return needsApproval.includes(name);
        return Boolean(
          typeof needsApproval === 'function' ? await needsApproval(name, value) : needsApproval,
        );
      },
      execute: (value, { signal }) => this.#call(server, name, value, signal),
      toModelOutput: async (call) => {
        const { createMCPTools } = await import('@ai-sdk/mcp');
        return createMCPTools([{ name, inputSchema: { type: 'object' } }])[name]!.toModelOutput!(call);
      },
    };
  }

  async close(): Promise<void> {
    await Promise.all([...this.#clients].map(([server, client]) => this.#drop(server, client)));
  }

  async #call(server: string, name: string, input: unknown, signal: AbortSignal): Promise<unknown> {
    const result = await this.#using(server, `run "${name}"`, signal, (client) =>
      client.callTool({ name, arguments: Object(input), options: { signal } }),
    );
    if (!result.isError) return result;
    const texts = (result.content as { text?: string }[] | undefined)?.flatMap(({ text }) => text ?? []);
    const message = this.#withoutSecrets(
      server,
      texts?.join('\n') || `The tool "${name}" reported an error.`,
    );
    throw nonRetryable(new McpError(message, server));
  }

  async #using<Result>(
    server: string,
    action: string,
    signal: AbortSignal,
    use: (client: MCPClient) => Promise<Result>,
  ): Promise<Result> {
    const client = this.#clients.get(server) ?? this.#connect(server);
    this.#clients.set(server, client);
    try {
      return await raceAbort(client.then(use), signal);
    } catch (cause) {
      const hasTimedOut = signal.reason?.name === 'TimeoutError';
      // The codes of JSON-RPC itself mean that the server is there, and refuses this one request.
      const isRefusal = [-32601, -32602].includes(Object(cause).code);
      if (hasTimedOut || (!signal.aborted && !isRefusal)) void this.#drop(server, client);
      const why = hasTimedOut ? 'it did not answer in time' : this.#withoutSecrets(server, messageOf(cause));
      const error = new McpError(`The MCP server "${server}" could not ${action}: ${why}`, server);
      throw isRefusal ? nonRetryable(error) : error;
    }
  }

  async #connect(server: string): Promise<MCPClient> {
    const config = this.configs.get(server)!;
    const { createMCPClient } = await import('@ai-sdk/mcp');
    const initializationOptions = { signal: AbortSignal.timeout(this.#listTimeoutMs(server)) };
    if ('url' in config) {
      const { url, headers, transport: type = 'http' } = config;
      return createMCPClient({
        clientName: 'perdure',
        initializationOptions,
        transport: { type, url, headers },
      });
    }
    const { Experimental_StdioMCPTransport } = await import('@ai-sdk/mcp/mcp-stdio');
    const { command, args, env, cwd } = config;
    const transport = new Experimental_StdioMCPTransport({ command, args, env, cwd });
    const client = await createMCPClient({ clientName: 'perdure', initializationOptions, transport });
    const connecting = this.#clients.get(server);
    const { onclose } = transport;
    // So that the first call after the process has died starts another, and spends no attempt on finding out.
    transport.onclose = () => {
      onclose?.();
      if (this.#clients.get(server) === connecting) this.#clients.delete(server);
    };
    return client;
  }

  async #drop(server: string, client: Promise<MCPClient>): Promise<void> {
    if (this.#clients.get(server) === client) this.#clients.delete(server);
    await raceAbort(
      client.then((open) => open.close()),
      AbortSignal.timeout(2_000),
    ).catch(() => {});
  }

  #listTimeoutMs(server: string): number {
    return toMilliseconds(this.configs.get(server)?.listTimeout ?? '10s', 'listTimeout');
  }

  /** A server may echo what it was sent. */
  #withoutSecrets(server: string, text: string): string {
    const config = this.configs.get(server)!;
    const values = Object.values(('url' in config ? config.headers : config.env) ?? {});
    const secrets = values.flatMap((value) => String(value).split(' ')).filter((word) => word.length >= 8);
    return secrets.reduce((result, secret) => result.replaceAll(secret, '[redacted]'), text);
  }
}

export function splitTarget(target: string): { server: string; name: string } | undefined {
  const slash = target.indexOf('/');
  return slash < 0 ? undefined : { server: target.slice(0, slash), name: target.slice(slash + 1) };
}
