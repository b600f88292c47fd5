import { AgentNotFoundError, DefinitionError } from '../../protocol/errors/index.js';
import * as check from '../../protocol/util/checks.js';
import { fieldsOf, type Unchecked } from '../../protocol/util/values.js';
import type { AgentDefinition } from '../../workflow/define/agent.js';

export interface AgentContext<Env = Unchecked> {
  /** The runtime's `env`. */
  env: Env;
  /** Outside a session, the run's id. */
  sessionId: string;
  runId: string;
  userId?: string;
}

/** Called on each worker that takes a step of the run, so it must give the same agent for the same context. */
export type AgentFactory<Env = Unchecked> = (context: AgentContext<Env>) => AgentDefinition;

/**
 * Agents that live on the worker, outside the sandbox. They may hold models and tools with closures,
 * which never reach history.
 */
export class AgentRegistry<Env = Unchecked> {
  readonly #agents = new Map<string, AgentDefinition>();
  readonly #factories = new Map<string, AgentFactory<Env>>();

  /** Registers an agent under its name. Throws if another agent has that name. */
  register(agent: AgentDefinition): this {
    assertAgent(agent, 'register() needs');
    if ((this.#agents.get(agent.name) ?? agent) !== agent) throw taken('An agent', agent.name);
    this.#agents.set(agent.name, agent);
    return this;
  }

  /** Registers a function that makes the agent for each run. It wins over a static agent of the same type. */
  registerFactory(type: string, factory: AgentFactory<Env>): this {
    check.assertDefinition(`The agent type "${String(type)}"`, check.name, type);
    check.assertDefinition(`The factory of "${type}"`, check.callable, factory);
    if ((this.#factories.get(type) ?? factory) !== factory) throw taken('A factory', type);
    this.#factories.set(type, factory);
    return this;
  }

  /** The factory's agent, or else the static one. Throws `AgentNotFoundError`. */
  resolve(type: string, context: AgentContext<Env>): AgentDefinition {
    if (!this.has(type)) throw new AgentNotFoundError(type, this.getRegisteredTypes());
    const factory = this.#factories.get(type);
    const agent = factory ? factory(context) : this.#agents.get(type);
    assertAgent(agent, `The factory of "${type}" must return at once, not as a promise,`);
    return agent;
  }

  /** The static agent of that type. It calls no factory. */
  get(type: string): AgentDefinition | undefined {
    return this.#agents.get(type);
  }

  has(type: string): boolean {
    return this.#agents.has(type) || this.#factories.has(type);
  }

  /** Removes the agent and the factory of that type. Returns whether there was either. */
  unregister(type: string): boolean {
    return [this.#agents.delete(type), this.#factories.delete(type)].includes(true);
  }

  getRegisteredTypes(): string[] {
    return [...new Set([...this.#agents.keys(), ...this.#factories.keys()])];
  }

  clear(): void {
    this.#agents.clear();
    this.#factories.clear();
  }
}

function assertAgent(value: unknown, demand: string): asserts value is AgentDefinition {
  if (fieldsOf(value).kind === 'agent') return;
  throw new DefinitionError(`${demand} an agent made by agent(). A workflow belongs in the workflows file.`);
}

function taken(what: string, type: string): DefinitionError {
  return new DefinitionError(
    `${what} "${type}" is already registered. Rename one, or unregister() it first.`,
  );
}
