import type { ModelEntry } from '../../protocol/api/models.js';
import type { RetryOptions } from '../../protocol/api/retry.js';
import {
  type CallSettings,
  type Instructions,
  instructionsCheck,
  settingChecks,
} from '../../protocol/api/settings.js';
import type { ToolEntry, ToolSet } from '../../protocol/api/tools.js';
import type { Budget } from '../../protocol/errors/index.js';
import * as check from '../../protocol/util/checks.js';
import type { Schema, SchemaOutput } from '../../protocol/util/schema.js';
import { fieldsOf } from '../../protocol/util/values.js';
import { collect } from './collector.js';
import type { Definition } from './definition.js';
import type { ModelName, ToolName } from './register.js';

/** A runtime's model by name. An agent in a registry may hold the model itself. */
export type AgentModel = ModelName | Exclude<ModelEntry, string>;

/** Another agent or a workflow, which the model calls like a tool and which runs as a child. */
export interface Delegate {
  name: string;
  description: string;
  /** A definition, or its name. */
  fn: Definition | string;
  /** The tool's input. By default the workflow's own `input` schema, or else `{ message }`. */
  input?: Schema;
}

export interface CompactionOptions {
  /** Once the context holds this many tokens, its older messages are replaced by a summary. */
  afterTokens: number;
  /** How much of the newest context stays word for word. By default a quarter of `afterTokens`. */
  keepTokens?: number;
  /** By default the agent's own. */
  model?: ModelName;
  /** Replaces the default request for a summary. */
  instructions?: string;
}

export interface AgentConfig<OutputSchema = Schema> {
  /** One model, or several to fall back through in order. */
  model: AgentModel | readonly AgentModel[];
  instructions?: Instructions;
  /** Names, `'server/tool'` or `'server/*'`. An agent in a registry may hold the tools themselves. */
  tools?: readonly (ToolName | ToolEntry)[] | ToolSet;
  delegates?: readonly Delegate[];
  /** Model calls per run. @default 20 */
  maxSteps?: number;
  /** Allows no tool in the last of those calls, so that the run ends with a reply. @default false */
  answerAtMaxSteps?: boolean;
  budget?: Budget;
  /** For each model. */
  retry?: RetryOptions;
  /** The last answer must be JSON that passes this schema. It is given as `output`. */
  output?: OutputSchema;
  compaction?: CompactionOptions;
  settings?: CallSettings;
}

export interface AgentDefinition<Output = unknown> {
  readonly kind: 'agent';
  readonly name: string;
  readonly config: AgentConfig;
  /** Never set: it only carries the type. */
  readonly output?: Output;
}

const isNameOrObject = (value: unknown): boolean =>
  typeof value === 'object' ? value !== null : !check.name(value)[0];

const delegateCheck = check.shape(
  {
    name: check.toolName,
    description: check.text,
    fn: check.must(
      'an agent, a workflow or the name of one (an import cycle leaves it undefined)',
      (value) => !check.name(value)[0] || ['agent', 'workflow'].includes(String(fieldsOf(value).kind)),
    ),
    input: check.schema,
  },
  ['name', 'description', 'fn'],
);

const agentCheck = check.shape(
  {
    model: check.must('a model name, or a list of at least one', (value) => {
      const models = [value].flat();
      return models.length > 0 && models.every(isNameOrObject);
    }),
    instructions: instructionsCheck,
    tools: check.must(
      'a list of tool names or tools',
      (value) => typeof value === 'object' && Object.values(value ?? [null]).every(isNameOrObject),
    ),
    delegates: check.listOf(delegateCheck),
    maxSteps: check.count,
    answerAtMaxSteps: check.flag,
    budget: check.budget,
    retry: check.retry,
    output: check.schema,
    compaction: check.shape(
      { afterTokens: check.count, keepTokens: check.amount, model: check.name, instructions: check.text },
      ['afterTokens'],
    ),
    settings: check.shape(settingChecks),
  },
  ['model'],
);

/**
 * Defines an agent: a model that calls tools until it has an answer. A run records the definition when
 * it starts, so editing an agent never breaks a run that is under way.
 */
export function agent<OutputSchema extends Schema | undefined = undefined>(
  name: string,
  config: AgentConfig<OutputSchema>,
): AgentDefinition<SchemaOutput<OutputSchema>> {
  check.assertDefinition(`The agent's name "${String(name)}"`, check.name, name);
  check.assertDefinition(`The agent "${name}"`, agentCheck, config);
  return collect({ kind: 'agent', name, config: config as AgentConfig });
}
