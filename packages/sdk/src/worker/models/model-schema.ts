import { asSchema, type FlexibleSchema, jsonSchema, type Schema as AiSchema } from 'ai';
import { DefinitionError } from '../../protocol/errors/index.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { type PortableSchema, type Schema, toPortableSchema } from '../../protocol/util/schema.js';

/** A schema as the AI SDK takes it. Throws now, at start-up, for one that has no JSON Schema form. */
export function toModelSchema(schema: Schema, subject: string): AiSchema {
  try {
    const converted = asSchema(schema as FlexibleSchema);
    // Reading it converts it.
    void converted.jsonSchema;
    return converted;
  } catch (cause) {
    throw noJsonSchema(subject, cause);
  }
}

/** A schema for history. It converts itself where it can: one from the bundle keeps its descriptions only then. */
export async function recordSchema(schema: Schema, subject: string): Promise<PortableSchema> {
  const portable = await toPortableSchema(schema).catch((cause) =>
    Promise.reject(noJsonSchema(subject, cause)),
  );
  return portable ?? (await toPortableSchema(toModelSchema(schema, subject)))!;
}

/** What the AI SDK would have made of the original schema, without its validation. */
export function fromPortableSchema({ jsonSchema: given, verbatim }: PortableSchema): AiSchema {
  if (verbatim) return jsonSchema(given);
  const convert = (): typeof given => structuredClone(given);
  const converter = { input: convert, output: convert };
  const validate = (value: unknown): { value: unknown } => ({ value });
  return asSchema({ '~standard': { version: 1, vendor: 'perdure', validate, jsonSchema: converter } });
}

function noJsonSchema(subject: string, cause: unknown): DefinitionError {
  return new DefinitionError(
    `${subject} has a schema with no JSON Schema form, which a model needs: ${messageOf(cause)} ` +
      "Use JSON types only, wrap a valibot schema in toStandardJsonSchema(), or use the AI SDK's jsonSchema().",
    { cause },
  );
}
