import type { JsonSchema } from '../../protocol/util/schema.js';

/**
 * What `import { jsonSchema } from 'ai'` gives in a workflows file. The AI SDK itself cannot load in the
 * sandbox, and this is all of it that workflow code has a use for.
 */
export function jsonSchema(
  schema: JsonSchema | (() => JsonSchema),
  options: { validate?: unknown } = {},
): object {
  return {
    [Symbol.for('vercel.ai.schema')]: true,
    jsonSchema: typeof schema === 'function' ? schema() : schema,
    validate: options.validate,
  };
}
