import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import type { Schema as AiSchema } from 'ai';
import type { Issue } from '../errors/index.js';

/** A Standard Schema with a JSON Schema form (zod, valibot, arktype), or what `jsonSchema()` makes. */
export type Schema<Output = unknown> = StandardSchemaV1<unknown, Output> | AiSchema<Output>;

/** What a schema gives. */
export type SchemaOutput<Of> = Of extends StandardSchemaV1
  ? StandardSchemaV1.InferOutput<Of>
  : Of extends { _type: infer Output }
    ? Output
    : unknown;

/** What a schema takes: fields that have a default may be left out. */
export type SchemaInput<Of> = Of extends StandardSchemaV1
  ? StandardSchemaV1.InferInput<Of>
  : SchemaOutput<Of>;

export type JsonSchema = Record<string, unknown>;

export type Verdict<Value = unknown> = { value: Value; issues?: undefined } | { issues: Issue[] };

const MAX_ISSUES = 20;

export function isSchema(value: unknown): value is Schema {
  return Object(value) === value && ('~standard' in (value as object) || isAiSchema(value as object));
}

export async function validate<Output>(schema: Schema<Output>, value: unknown): Promise<Verdict<Output>> {
  if (isAiSchema(schema)) {
    const result = (await schema.validate?.(value)) ?? { success: true, value: value as Output };
    return result.success
      ? { value: result.value }
      : { issues: [{ path: '', message: result.error.message }] };
  }
  const result = await schema['~standard'].validate(value);
  if (!result.issues) return { value: result.value };
  const issues = Array.from(result.issues, ({ path = [], message }) => ({
    path: Array.from(path, (segment) => String(typeof segment === 'object' ? segment.key : segment)).join(
      '.',
    ),
    message,
  }));
  return { issues: issues.slice(0, MAX_ISSUES) };
}

/** Validates a model's answer. A Markdown fence around the JSON is forgiven. */
export async function validateAnswer<Output>(
  schema: Schema<Output>,
  answer: string,
): Promise<Verdict<Output>> {
  let value: unknown;
  try {
    value = JSON.parse(answer.trim().replace(/^```(?:json)?([^]*)```$/, '$1'));
  } catch {
    return { issues: [{ path: '', message: 'the answer is not JSON' }] };
  }
  return validate(schema, value);
}

/** A schema's JSON Schema form, and whether the AI SDK would send it as it is. */
export interface PortableSchema {
  jsonSchema: JsonSchema;
  verbatim: boolean;
}

/** Returns nothing for a schema that cannot convert itself, such as one from zod 3. */
export async function toPortableSchema(schema: Schema): Promise<PortableSchema | undefined> {
  if (isAiSchema(schema)) return { jsonSchema: (await schema.jsonSchema) as JsonSchema, verbatim: true };
  const { jsonSchema } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
  return jsonSchema && { jsonSchema: jsonSchema.input({ target: 'draft-07' }), verbatim: false };
}

function isAiSchema<Output>(schema: Schema<Output> | object): schema is AiSchema<Output> {
  return Symbol.for('vercel.ai.schema') in schema;
}
