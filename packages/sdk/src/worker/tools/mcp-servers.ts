import { asSchema, jsonSchema } from 'ai';
import { nonRetryable } from '../../protocol/api/non-retryable.js';
import type { ToolPolicy } from '../../protocol/api/tools.js';
import { McpError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import * as check from '../../protocol/util/checks.js';
import { type Duration, toMilliseconds } from '../../protocol/util/duration.js';
import type { JsonSchema } from '../../protocol/util/schema.js';
import { withoutSecrets } from '../../protocol/util/secrets.js';
import { fieldsOf, type Json, tagOf } from '../../protocol/util/values.js';
import { type McpAddress, McpConnection } from './mcp-connection.js';
import { policyChecks, type RegisteredTool } from './registered-tool.js';

/** A server's address and credentials stay on the worker. The policy applies to each of its tools. */
export type McpServerConfig = Omit<ToolPolicy, 'local'> & {
  /** For all of its tools, for those named, or as the function decides. */
  needsApproval?: boolean | string[] | ((toolName: string, input: unknown) => boolean | PromiseLike<boolean>);
  /** For connecting and listing the tools. @default '10s' */
  listTimeout?: Duration;
} & McpAddress;

export interface McpToolSpec {
  name: string;
  description?: string;
  inputSchema: JsonSchema;
}

/** The fields of `@ai-sdk/mcp`'s errors: a JSON-RPC code, an HTTP status, both or neither. */
interface ClientError {
  code?: unknown;
  statusCode?: number;
  cause?: unknown;
}

const INPUT = jsonSchema(
  { type: 'object' },
  {
    validate: (value = {}) =>
      tagOf(value) === 'Object'
        ? { success: true, value }
        : { success: false, error: new Error('must be an object') },
  },
);

/** An unset environment variable is the usual cause. */
const textsByName: check.Check = (value) =>
  tagOf(value) === 'Object'
    ? Object.entries(value as object).flatMap(([path, text]) =>
        check.text(text).map((issue) => ({ ...issue, path })),
      )
    : check.record(value);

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
  { command: check.text, args: check.listOf(check.text), env: textsByName, cwd: check.text, ...common },
  ['command'],
);
const httpCheck = check.shape({
  url: check.must(
    'an http or https URL',
    (value) => /^https?:/.test(String(value)) && URL.canParse(String(value)),
  ),
  headers: textsByName,
  transport: check.oneOf('http', 'sse'),
  ...common,
});

export const mcpServerCheck: check.Check = (value) =>
  ('url' in fieldsOf(value) ? httpCheck : stdioCheck)(value);

/** One worker's connections to MCP servers. Each opens on first use, is shared, and reopens when it breaks. */
export class McpServers {
  readonly #current = new Map<string, McpConnection>();
  /** Includes connections that were replaced, but still have requests under way. */
  readonly #open = new Set<McpConnection>();
  #isClosed = false;

  constructor(private readonly configs: ReadonlyMap<string, McpServerConfig>) {}

  async list(server: string): Promise<McpToolSpec[]> {
    const config = this.configs.get(server)!;
    const { createMCPTools } = await import('@ai-sdk/mcp');
    const signal = AbortSignal.timeout(listTimeoutMs(config));
    const tools = await this.#using(
      server,
      { action: 'list its tools', signal, isRepeatable: true },
      async (connection) => createMCPTools(await connection.listTools(signal)),
    );
    // A misspelt name would let its tool run unasked.
    const unknown = [config.needsApproval]
      .flat()
      .find((name) => typeof name === 'string' && !(name in tools));
    if (unknown !== undefined) {
      const names = Object.keys(tools).join(', ');
      throw new McpError(
        `The needsApproval of MCP server "${server}" names "${unknown}", which is none of its tools: ${names}.`,
        server,
      );
    }
    const specs = Object.entries(tools).map(async ([name, { description, inputSchema }]) => ({
      name,
      description: description as string | undefined,
      inputSchema: (await asSchema(inputSchema).jsonSchema) as JsonSchema,
    }));
    return withoutSecrets(await Promise.all(specs), config, 'credentials');
  }

  /** The tool `'server/tool'`, if there is such a server. The server checks the name and the input. */
  tool(target: string): RegisteredTool | undefined {
    const { server, name } = splitTarget(target) ?? {};
    const config = server === undefined ? undefined : this.configs.get(server);
    if (!config || !server || !name) return undefined;
    const { needsApproval } = config;
    return {
      name: target,
      input: INPUT,
      spec: { inputSchema: INPUT, outputSchema: INPUT },
      policy: config,
      needsApproval: async (value) => {
        if (Array.isArray(needsApproval)) return needsApproval.includes(name);
        return Boolean(
          typeof needsApproval === 'function' ? await needsApproval(name, value) : needsApproval,
        );
      },
      execute: (value, { signal }) => this.#call(server, name, value as object, signal),
      toModelOutput: async (call) => {
        const { content, structuredContent } = fieldsOf<{ content: unknown[]; structuredContent: Json }>(
          call.output,
        );
        if (content?.length === 0) return { type: 'json', value: structuredContent ?? null };
        const { createMCPTools } = await import('@ai-sdk/mcp');
        return createMCPTools([{ name, inputSchema: { type: 'object' } }])[name]!.toModelOutput!(call);
      },
    };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#open].map((connection) => connection.close()));
  }

  async #call(server: string, name: string, input: object, signal: AbortSignal): Promise<unknown> {
    const config = this.configs.get(server)!;
    const result = await this.#using(server, { action: `run "${name}"`, signal }, (connection) =>
      connection.callTool(name, input, signal),
    );
    if (!result.isError) return withoutSecrets(result, config, 'credentials');
    const texts = (result.content as { text?: string }[] | undefined)?.flatMap(({ text }) => text ?? []);
    const message = texts?.join('\n') || `The tool "${name}" reported an error.`;
    throw nonRetryable(new McpError(withoutSecrets(message, config, 'all'), server));
  }

  /** A pooled connection may date from before a restart of the server. A request that is safe to repeat then gets a new connection. */
  async #using<Result>(
    server: string,
    { action, signal, isRepeatable }: { action: string; signal: AbortSignal; isRepeatable?: boolean },
    use: (connection: McpConnection) => Promise<Result>,
  ): Promise<Result> {
    for (let isFirst = true; ; isFirst = false) {
      const pooled = this.#current.get(server);
      const connection = pooled?.isUsable ? pooled : this.#connect(server);
      try {
        return await use(connection);
      } catch (cause) {
        const { code, statusCode = 0 } = fieldsOf<ClientError>(cause);
        const hasTimedOut = signal.reason?.name === 'TimeoutError';
        const hasResponded = typeof code === 'number' && statusCode === 0;
        if (signal.aborted ? hasTimedOut : !hasResponded) connection.retire();
        // These are how a server turns down a session that it does not know, before it runs anything.
        const isSafe = isRepeatable || statusCode === 400 || statusCode === 404;
        if (isFirst && connection === pooled && isSafe && !signal.aborted) continue;

        const why = hasTimedOut
          ? 'it did not answer in time. Check the server, or raise its listTimeout.'
          : withoutSecrets(describe(cause), this.configs.get(server)!, 'all');
        const error = new McpError(`The MCP server "${server}" could not ${action}: ${why}`, server);
        const isRefusal = code === -32601 || code === -32602 || statusCode === 401 || statusCode === 403;
        throw isRefusal ? nonRetryable(error) : error;
      }
    }
  }

  #connect(server: string): McpConnection {
    if (this.#isClosed) throw new McpError(`The worker has shut down, and left "${server}".`, server);
    const config = this.configs.get(server)!;
    const connection = new McpConnection(config, listTimeoutMs(config), () => this.#open.delete(connection));
    this.#open.add(connection);
    this.#current.set(server, connection);
    return connection;
  }
}

const listTimeoutMs = ({ listTimeout = '10s' }: McpServerConfig): number =>
  toMilliseconds(listTimeout, 'listTimeout');

/** `fetch` says only that it failed, and keeps the reason in its cause. */
function describe(error: unknown): string {
  const { cause } = fieldsOf<ClientError>(error);
  return error instanceof TypeError && cause ? `${messageOf(error)} (${messageOf(cause)})` : messageOf(error);
}

export function splitTarget(target: string): { server: string; name: string } | undefined {
  const slash = target.indexOf('/');
  return slash < 0 ? undefined : { server: target.slice(0, slash), name: target.slice(slash + 1) };
}
