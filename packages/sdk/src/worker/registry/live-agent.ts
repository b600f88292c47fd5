import type { ModelEntry } from '../../protocol/api/models.js';
import { DefinitionError } from '../../protocol/errors/index.js';
import type { Schema } from '../../protocol/util/schema.js';
import type { AgentConfig, AgentDefinition } from '../../workflow/define/agent.js';
import { type RegisteredModel, registerModel } from '../models/model-entry.js';
import { type RegisteredTool, registerTools } from '../tools/registered-tool.js';

/** Starts the recorded name of a model that an agent holds itself, which no runtime's model can have. */
export const OWN_MODEL_PREFIX = '@';

const made = new WeakMap<AgentDefinition, LiveAgent>();

/** An agent's definition on the worker, with the models and tools that it holds itself. */
export class LiveAgent {
  readonly name: string;
  readonly config: AgentConfig;
  /** In the order of fallback. */
  readonly modelNames: string[];
  readonly models = new Map<string, RegisteredModel>();
  /** In the order given. */
  readonly toolNames: string[];
  readonly tools: ReadonlyMap<string, RegisteredTool>;

  static of(definition: AgentDefinition): LiveAgent {
    const agent = made.get(definition) ?? new LiveAgent(definition);
    made.set(definition, agent);
    return agent;
  }

  private constructor({ name, config }: AgentDefinition) {
    this.name = name;
    this.config = config;
    this.modelNames = [config.model]
      .flat()
      .map((model) => (typeof model === 'string' ? model : this.#own(model)));
    const { tools = [] } = config;
    const list = Array.isArray(tools) ? tools : undefined;
    this.tools = registerTools(list?.filter((tool) => typeof tool !== 'string') ?? tools);
    this.toolNames = list?.map((tool) => (typeof tool === 'string' ? tool : tool.name)) ?? Object.keys(tools);
  }

  /** The schema of a delegate's input, unless that is a plain message. */
  delegateInput(name: string): Schema | undefined {
    const { input, fn } = this.config.delegates?.find((delegate) => delegate.name === name) ?? {};
    return input ?? (typeof fn === 'object' && fn.kind === 'workflow' ? fn.input : undefined);
  }

  #own(entry: ModelEntry): string {
    const model = registerModel(this.name, entry);
    if (model.rateLimit) {
      throw new DefinitionError(
        `The agent "${this.name}" holds a model with a rateLimit. Move it to createRuntime().`,
      );
    }
    const plain = `${OWN_MODEL_PREFIX}${model.modelId}`;
    const name = this.models.has(plain) ? `${plain}#${this.models.size + 1}` : plain;
    this.models.set(name, { ...model, name });
    return name;
  }
}
