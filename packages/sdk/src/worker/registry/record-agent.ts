import { UnknownToolError } from '../../protocol/errors/index.js';
import type { AgentRef, RecordedAgent, RecordedTool } from '../../protocol/stored/run-records.js';
import { digest } from '../../protocol/util/digest.js';
import type { Delegate } from '../../workflow/define/agent.js';
import { recordSchema } from '../models/model-schema.js';
import { type McpServers, type McpToolSpec, splitTarget } from '../tools/mcp-servers.js';
import type { Catalog } from './catalog.js';
import { checkAgent } from './check-definitions.js';
import type { LiveAgent } from './live-agent.js';
import type { RuntimeParts } from './runtime.js';

/** Where an agent's names are looked up. */
interface Lookups {
  catalog: Catalog;
  runtime: RuntimeParts;
  mcp: McpServers;
}

const DEFAULT_MAX_STEPS = 20;

/** The agent as data, for the start of a run. Closures and headers stay behind. */
export async function recordAgent(agent: LiveAgent, ref: AgentRef, lookups: Lookups): Promise<RecordedAgent> {
  await checkAgent(agent, lookups.catalog, lookups.runtime);
  const {
    instructions,
    maxSteps = DEFAULT_MAX_STEPS,
    answerAtMaxSteps,
    budget,
    retry,
    output,
    compaction,
    delegates = [],
  } = agent.config;
  const { headers: _, ...settings } = agent.config.settings ?? {};
  const delegated = await Promise.all(delegates.map((delegate) => recordDelegate(delegate, agent, lookups)));
  return {
    ref,
    models: agent.modelNames,
    instructions,
    tools: [...(await recordTools(agent, lookups)), ...delegated],
    maxSteps,
    answerAtMaxSteps,
    budget,
    retry,
    output: output && (await recordSchema(output, `The agent "${agent.name}"`)),
    settings,
    compaction: compaction && {
      afterTokens: compaction.afterTokens,
      keepTokens: compaction.keepTokens ?? compaction.afterTokens / 4,
      models: compaction.model ? [compaction.model] : agent.modelNames,
      instructions: compaction.instructions,
    },
  };
}

/** MCP servers are asked for their tools here, once for the run. */
async function recordTools(agent: LiveAgent, { mcp }: Lookups): Promise<RecordedTool[]> {
  const servers = new Set(agent.toolNames.flatMap((name) => splitTarget(name)?.server ?? []));
  const listings = new Map(
    await Promise.all([...servers].map(async (server) => [server, await mcp.list(server)] as const)),
  );
  const tools = agent.toolNames.flatMap((name): RecordedTool[] => {
    const target = splitTarget(name);
    if (!target) return [{ from: agent.tools.has(name) ? 'agent' : 'runtime', name }];
    const listed = listings.get(target.server)!;
    const chosen = listed.filter((tool) => target.name === '*' || tool.name === target.name);
    if (chosen.length > 0 || target.name === '*')
      return chosen.map((tool) => recordMcpTool(target.server, tool));
    throw new UnknownToolError(
      name,
      listed.map((tool) => `${target.server}/${tool.name}`),
      `The agent "${agent.name}"`,
    );
  });
  return [...new Map(tools.map((tool) => [tool.name, tool])).values()];
}

/** Providers take no slash in a tool's name, so the model knows `'server/tool'` as `server__tool`. */
function recordMcpTool(server: string, { name, ...spec }: McpToolSpec): RecordedTool {
  const target = `${server}/${name}`;
  const joined = `${server}__${name}`;
  const fitted = /^[\w-]{1,64}$/.test(joined)
    ? joined
    : `${joined.replace(/[^\w-]/g, '_').slice(0, 56)}_${digest(target).slice(-7)}`;
  return { from: 'mcp', name: fitted, target, ...spec };
}

async function recordDelegate(
  { name, description, fn }: Delegate,
  agent: LiveAgent,
  { catalog, runtime }: Lookups,
): Promise<RecordedTool> {
  const target = typeof fn === 'string' ? fn : fn.name;
  const definition = typeof fn === 'string' ? catalog.get(fn) : fn;
  const input = agent.delegateInput(name) ?? (definition?.kind === 'workflow' ? definition.input : undefined);
  return {
    from: 'delegate',
    name,
    description,
    target,
    kind: definition?.kind ?? (runtime.registry.has(target) ? 'agent' : 'workflow'),
    isHeld: (typeof fn === 'object' && fn.kind === 'agent') || undefined,
    inputSchema: input && (await recordSchema(input, `The delegate "${name}"`)),
    budget: definition?.kind === 'agent' ? definition.config.budget : definition?.budget,
  };
}
