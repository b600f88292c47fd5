import type { AiTool, Tool } from '../../protocol/api/tools.js';
import type { Schema, SchemaInput, SchemaOutput } from '../../protocol/util/schema.js';
import type { Unchecked } from '../../protocol/util/values.js';

/**
 * Types each tool's functions by its own `input`. TypeScript works `Inputs` out from the tools first,
 * and `Tools` then keeps their names and outputs.
 */
export type InferredTools<Tools, Inputs> = Tools & {
  [Key in keyof Inputs]: { name?: string; input?: Inputs[Key] } & Described<Inputs[Key]>;
};

type Described<Input> = unknown extends Input
  ? AiTool | Unnamed<Schema<Unchecked>>
  : Input extends Schema
    ? Unnamed<Input>
    : never;

type Unnamed<Input extends Schema> = Omit<Tool<string, Input, Unchecked>, 'name' | 'input'>;

/** Each tool's input and output, by name. */
export type TypesOfTools<Tools> = Tools extends readonly (infer Each)[]
  ? { [Of in Each as Of extends { name: infer Name extends string } ? Name : never]: TypesOfTool<Of> }
  : { [Name in keyof Tools & string]: TypesOfTool<Tools[Name]> };

interface TypesOfTool<Of> {
  input: Of extends { input: infer Input }
    ? SchemaInput<Input>
    : Of extends { inputSchema: infer Input }
      ? SchemaOutput<Extract<Input, { _type: unknown }>>
      : unknown;
  output: Of extends { output: infer Output extends Schema }
    ? SchemaOutput<Output>
    : Of extends { execute: (...args: never[]) => infer Output }
      ? Exclude<Awaited<Output>, AsyncIterable<unknown>>
      : unknown;
}
