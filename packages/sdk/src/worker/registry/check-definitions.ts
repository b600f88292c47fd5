import {
  AgentNotFoundError,
  DefinitionError,
  UnknownModelError,
  UnknownToolError,
  UnpricedModelError,
} from '../../protocol/errors/index.js';
import type { AgentDefinition } from '../../workflow/define/agent.js';
import { recordSchema } from '../models/model-schema.js';
import { isPriced } from '../models/pricing.js';
import { splitTarget } from '../tools/mcp-servers.js';
import type { Catalog } from './catalog.js';
import { LiveAgent } from './live-agent.js';
import type { RuntimeParts } from './runtime.js';

/** Finds at start-up all that can be known to be wrong then. A factory's agent is checked when a run starts. Returns warnings. */
export async function checkDefinitions(catalog: Catalog, runtime: RuntimeParts): Promise<string[]> {
  const { definitions, plainWorkflows } = catalog.bundle;
  if (plainWorkflows.includes('default')) {
    throw new DefinitionError(
      'The workflows file exports a function as its default. Export it by name instead.',
    );
  }
  const twice = duplicateIn(catalog.names);
  if (twice !== undefined) {
    throw new DefinitionError(
      `The name "${twice}" is used twice. Definitions in the workflows file, functions that it exports and ` +
        'agents in the registry share one set of names: rename one, or register it in one place only.',
    );
  }

  const role = duplicateIn(definitions.flatMap((each) => (each.kind === 'service' && each.role) || []));
  if (role !== undefined)
    throw new DefinitionError(`Two services have the role "${role}". Give one another.`);

  const bundled = definitions.filter((definition) => definition.kind === 'agent');
  for (const { name, models, tools } of bundled.map(LiveAgent.of)) {
    if (models.size + tools.size === 0) continue;
    throw new DefinitionError(
      `The agent "${name}" is in the workflows file, so it must name its models and tools. ` +
        'Move them to createRuntime(), or the agent to an AgentRegistry.',
    );
  }

  const registered = runtime.registry
    .getRegisteredTypes()
    .flatMap((type) => runtime.registry.get(type) ?? []);
  // A set visits what is added to it on the way.
  const agents = new Set<AgentDefinition>([...bundled, ...registered]);
  for (const definition of agents) {
    await checkAgent(LiveAgent.of(definition), catalog, runtime);
    for (const { fn } of definition.config.delegates ?? []) {
      if (typeof fn === 'object' && fn.kind === 'agent') agents.add(fn);
    }
  }
  return [...agents].flatMap((definition) => warningAbout(definition) ?? []);
}

export async function checkAgent(agent: LiveAgent, catalog: Catalog, runtime: RuntimeParts): Promise<void> {
  const subject = `The agent "${agent.name}"`;
  const { budget, compaction, delegates = [], output } = agent.config;

  for (const name of [...agent.modelNames, ...(compaction?.model ? [compaction.model] : [])]) {
    const model = agent.models.get(name) ?? runtime.models.get(name);
    if (!model) throw new UnknownModelError(name, [...runtime.models.keys()], subject);
    if (budget?.maxCostUsd !== undefined && !isPriced(model)) throw new UnpricedModelError(name);
  }
  for (const name of agent.toolNames) {
    const isKnown =
      agent.tools.has(name) || runtime.tools.has(name) || runtime.mcp.has(splitTarget(name)?.server ?? '');
    if (!isKnown) throw new UnknownToolError(name, toolNamesOf(runtime), subject);
  }
  const twice = duplicateIn([...agent.toolNames, ...delegates.map(({ name }) => name)]);
  if (twice !== undefined)
    throw new DefinitionError(`${subject} has two tools or delegates named "${twice}". Rename one.`);

  if (output) await recordSchema(output, subject);
  for (const { name, fn } of delegates) {
    const target = typeof fn === 'string' ? fn : fn.kind === 'workflow' ? fn.name : undefined;
    if (target !== undefined && !catalog.names.includes(target))
      throw new AgentNotFoundError(target, catalog.names);
    const input = agent.delegateInput(name);
    const { type = 'object' } = input ? (await recordSchema(input, `The delegate "${name}"`)).jsonSchema : {};
    if (type !== 'object')
      throw new DefinitionError(`The delegate "${name}" needs an object as its input, as any tool does.`);
  }
}

export function toolNamesOf({ tools, mcp }: RuntimeParts): string[] {
  return [...tools.keys(), ...[...mcp.keys()].map((server) => `${server}/*`)];
}

function duplicateIn(names: string[]): string | undefined {
  return names.find((name, index) => names.indexOf(name) !== index);
}

/** What works as in the AI SDK, and is still seldom meant. */
function warningAbout({
  name,
  config: { settings, maxSteps, answerAtMaxSteps },
}: AgentDefinition): string | undefined {
  const { toolChoice = 'auto' } = settings ?? {};
  if (toolChoice === 'auto' || toolChoice === 'none' || maxSteps === 1 || answerAtMaxSteps) return undefined;
  return (
    `The toolChoice of agent "${name}" forces a call in every step, so it runs until maxSteps and gives no reply. ` +
    'In the AI SDK, prepareStep or stopWhen ends such a loop. Here, set answerAtMaxSteps with a low maxSteps.'
  );
}
