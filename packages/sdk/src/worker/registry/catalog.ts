import { LRUCache } from 'lru-cache';
import { AgentNotFoundError } from '../../protocol/errors/index.js';
import type { AgentRef } from '../../protocol/stored/run-records.js';
import type { AgentDefinition } from '../../workflow/define/agent.js';
import type { Definition } from '../../workflow/define/definition.js';
import type { BundleContents } from '../../workflow/entry/dispatcher.js';
import { LiveAgent } from './live-agent.js';
import type { RuntimeParts } from './runtime.js';

/** All that a worker can run: the bundle's definitions first, then the registry's. */
export class Catalog {
  readonly #bundled: Map<string, Definition>;
  /** So that a factory is called once for a run, and not for each of its steps. */
  readonly #made = new LRUCache<string, AgentDefinition>({ max: 2_000, ttl: 10 * 60_000 });

  constructor(
    readonly bundle: BundleContents,
    private readonly runtime: Pick<RuntimeParts, 'registry' | 'env'>,
  ) {
    this.#bundled = new Map(
      bundle.definitions.flatMap((each) => (each.kind === 'service' ? [] : [[each.name, each]])),
    );
  }

  get names(): string[] {
    const { definitions, plainWorkflows } = this.bundle;
    return [
      ...definitions.map(({ name }) => name),
      ...plainWorkflows,
      ...this.runtime.registry.getRegisteredTypes(),
    ];
  }

  /** A definition that takes no factory to make. */
  get(name: string): Definition | undefined {
    return this.#bundled.get(name) ?? this.runtime.registry.get(name);
  }

  /**
   * Throws `AgentNotFoundError`, or what the factory throws.
   *
   * @param isStart Makes the agent anew, so that a run which starts or is retried takes it as it is now.
   */
  resolve({ type, context, path }: AgentRef, isStart = false): LiveAgent {
    let agent = this.#root(type, context, isStart && path.length === 0);
    for (const name of path) {
      const { delegates = [] } = agent.config;
      const fn = delegates.find((delegate) => delegate.name === name)?.fn;
      if (typeof fn !== 'object' || fn.kind !== 'agent')
        throw new AgentNotFoundError(`${agent.name}/${name}`, this.names);
      agent = fn;
    }
    return LiveAgent.of(agent);
  }

  #root(type: string, context: AgentRef['context'], isStart: boolean): AgentDefinition {
    const bundled = this.#bundled.get(type);
    if (bundled?.kind === 'agent') return bundled;
    const { registry, env } = this.runtime;
    if (!registry.has(type)) throw new AgentNotFoundError(type, this.names);
    const key = JSON.stringify([type, context]);
    const agent = (isStart ? undefined : this.#made.get(key)) ?? registry.resolve(type, { ...context, env });
    this.#made.set(key, agent);
    return agent;
  }
}
