import type { Program } from '../../worker/create-worker.js';

export interface DefinitionSummary {
  name: string;
  kind: 'agent' | 'workflow' | 'service' | 'temporal-workflow';
  source: 'workflows' | 'registry';
  /** Set for an agent, unless a factory makes it. */
  models?: string[];
  tools?: string[];
  delegates?: string[];
  /** A service's handlers, by the kind of message. */
  handlers?: Record<'send' | 'ask' | 'signal', string[]>;
}

/** All that a worker with this program serves. */
export async function summarize({ catalog }: Program): Promise<DefinitionSummary[]> {
  const { LiveAgent } = await import('../../worker/registry/live-agent.js');
  const { definitions, plainWorkflows } = catalog.bundle;
  return catalog.names.map((name): DefinitionSummary => {
    if (plainWorkflows.includes(name)) return { name, kind: 'temporal-workflow', source: 'workflows' };
    const bundled = definitions.find((each) => each.name === name);
    const definition = bundled ?? catalog.get(name);
    const summary = {
      name,
      kind: definition?.kind ?? 'agent',
      source: bundled ? 'workflows' : 'registry',
    } as const;
    if (definition?.kind === 'service') {
      const { onSend = {}, onAsk = {}, onSignal = {} } = definition;
      const handlers = { send: Object.keys(onSend), ask: Object.keys(onAsk), signal: Object.keys(onSignal) };
      return { ...summary, handlers };
    }
    if (definition?.kind !== 'agent') return summary;
    const { modelNames, toolNames, config } = LiveAgent.of(definition);
    const delegates = config.delegates?.map((delegate) => delegate.name) ?? [];
    return { ...summary, models: [...modelNames], tools: [...toolNames], delegates };
  });
}
