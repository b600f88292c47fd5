import type { Budget } from '../../protocol/errors/index.js';
import * as check from '../../protocol/util/checks.js';
import type { Schema, SchemaInput, SchemaOutput } from '../../protocol/util/schema.js';
import type { Unchecked } from '../../protocol/util/values.js';
import { collect } from './collector.js';
import type { WorkflowContext } from './context.js';

/** `Given` is what a caller passes, and `Input` what the schema makes of it. */
export interface WorkflowDefinition<Input = Unchecked, Output = unknown, Given = Input> {
  readonly kind: 'workflow';
  readonly name: string;
  readonly input?: Schema;
  readonly budget?: Budget;
  readonly run: (ctx: WorkflowContext<Input>) => Output | Promise<Output>;
  /** Never set: it only carries the type. */
  readonly given?: Given;
}

export interface WorkflowOptions<InputSchema = Schema> {
  /** Input that fails it fails the run with `InvalidInputError`. */
  input?: InputSchema;
  budget?: Budget;
}

type Body<Input, Output> = (ctx: WorkflowContext<Input>) => Output | Promise<Output>;

interface Described<Input, Output> {
  name: string;
  run: (input: Input, ctx: WorkflowContext<Input>) => Output | Promise<Output>;
}

const workflowCheck = check.shape(
  { name: check.name, run: check.callable, input: check.schema, budget: check.budget },
  ['name', 'run'],
);

/**
 * Defines a durable function. It is replayed from its recorded steps after a crash or a deploy, so it
 * does its I/O through `ctx`.
 */
export function workflow<InputSchema extends Schema, Output>(
  name: string,
  run: Body<SchemaOutput<InputSchema>, Output>,
  options: WorkflowOptions<InputSchema> & { input: InputSchema },
): WorkflowDefinition<SchemaOutput<InputSchema>, Output, SchemaInput<InputSchema>>;
export function workflow<Input = Unchecked, Output = Unchecked>(
  name: string,
  run: Body<Input, Output>,
  options?: WorkflowOptions,
): WorkflowDefinition<Input, Output>;
export function workflow<InputSchema extends Schema, Output>(
  definition: Described<SchemaOutput<InputSchema>, Output> &
    WorkflowOptions<InputSchema> & { input: InputSchema },
): WorkflowDefinition<SchemaOutput<InputSchema>, Output, SchemaInput<InputSchema>>;
export function workflow<Input = Unchecked, Output = Unchecked>(
  definition: Described<Input, Output> & WorkflowOptions,
): WorkflowDefinition<Input, Output>;
export function workflow(
  first: string | (Described<unknown, unknown> & WorkflowOptions),
  body?: Body<unknown, unknown>,
  options?: WorkflowOptions,
): WorkflowDefinition<unknown> {
  const isDescribed = typeof first === 'object' && first !== null;
  const given = isDescribed ? first : { ...options, name: first, run: body! };
  check.assertDefinition(`The workflow "${given.name}"`, workflowCheck, given);
  const run: Body<unknown, unknown> = isDescribed ? (ctx) => first.run(ctx.input, ctx) : body!;
  return collect({ ...given, kind: 'workflow', run });
}
