import type { ModelEntry } from '../../protocol/api/models.js';
import type { ToolEntry, ToolSet } from '../../protocol/api/tools.js';
import { ConfigurationError } from '../../protocol/errors/index.js';
import * as check from '../../protocol/util/checks.js';
import { assertOptions } from '../../protocol/util/checks.js';
import type { Unchecked } from '../../protocol/util/values.js';
import type { RuntimeTypes } from '../../workflow/define/register.js';
import { type ExecPolicy, execPolicyCheck } from '../exec/exec-policy.js';
import { type RegisteredModel, registerModel } from '../models/model-entry.js';
import { type McpServerConfig, mcpServerCheck } from '../tools/mcp-servers.js';
import { type RegisteredTool, registerTools } from '../tools/registered-tool.js';
import type { InferredTools, TypesOfTools } from '../tools/tool-types.js';
import { AgentRegistry } from './agent-registry.js';

export interface RuntimeOptions<
  Model extends string = string,
  Tools = readonly ToolEntry[] | ToolSet,
  Server extends string = string,
> {
  models?: Record<Model, ModelEntry>;
  /** A list of tools, or the AI SDK's object of tools by name. */
  tools?: Tools;
  /** Serves the agents that are not in the workflows file. */
  registry?: AgentRegistry<Unchecked>;
  /** Handed to the registry's factories. It never reaches history. */
  env?: unknown;
  mcp?: Record<Server, McpServerConfig>;
  /** The commands that `ctx.exec` may run. By default none. */
  exec?: ExecPolicy;
}

export interface RuntimeParts {
  models: ReadonlyMap<string, RegisteredModel>;
  tools: ReadonlyMap<string, RegisteredTool>;
  registry: AgentRegistry;
  env: unknown;
  mcp: ReadonlyMap<string, McpServerConfig>;
  exec: ExecPolicy;
}

/** The models, tools and registered agents of a worker. */
export interface Runtime<Types extends RuntimeTypes = RuntimeTypes> {
  readonly registry: AgentRegistry<Unchecked>;
  /** Never set: it only carries the type. */
  readonly types?: Types;
}

export const runtimeChecks: Record<keyof RuntimeOptions, check.Check> = {
  models: check.record,
  tools: check.must(
    'a list of tools, or an object of tools by name',
    (value) => typeof value === 'object' && value !== null,
  ),
  registry: check.must('an AgentRegistry', (value) => value instanceof AgentRegistry),
  env: check.anything,
  mcp: check.record,
  exec: execPolicyCheck,
};

const parts = new WeakMap<Runtime, RuntimeParts>();
let lastCreated: Runtime | undefined;

/** Registers models and tools. Throws `DefinitionError` for any that is described wrongly. */
export function createRuntime<
  Model extends string = never,
  const Tools = unknown,
  Inputs = unknown,
  Server extends string = never,
>(
  options: RuntimeOptions<Model, InferredTools<Tools, Inputs>, Server>,
): Runtime<{ models: Model; tools: TypesOfTools<Tools>; mcpServers: Server }>;
export function createRuntime(options: RuntimeOptions): Runtime;
export function createRuntime(options: RuntimeOptions): Runtime {
  return (lastCreated = makeRuntime(options));
}

/** Makes a runtime that no worker takes by default. */
export function makeRuntime(options: RuntimeOptions): Runtime {
  assertOptions('createRuntime()', runtimeChecks, options);
  const { models = {}, tools = [], registry = new AgentRegistry(), env, mcp = {} } = options;
  for (const [name, server] of Object.entries(mcp)) {
    check.assertDefinition(`The MCP server's name "${name}"`, check.toolName, name);
    check.assertDefinition(`The MCP server "${name}"`, mcpServerCheck, server);
  }
  const runtime = { registry };
  parts.set(runtime, {
    models: new Map(Object.entries(models).map(([name, entry]) => [name, registerModel(name, entry)])),
    tools: registerTools(tools),
    registry,
    env,
    mcp: new Map(Object.entries(mcp)),
    exec: options.exec ?? { allow: [] },
  });
  return runtime;
}

export function partsOf(runtime = lastCreated): RuntimeParts {
  const found = runtime && parts.get(runtime);
  if (!found)
    throw new ConfigurationError('A worker needs a runtime. Call createRuntime(), and pass what it gives.');
  return found;
}
