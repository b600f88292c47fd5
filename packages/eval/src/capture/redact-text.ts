import { check, tagOf } from '@perdure/sdk/internal';
import type { Redact } from './captured-run.js';

/**
 * A `redact` hook that passes all of a run's text through `replace`: its id and its user's, and every string
 * and key in its input, output, error and steps, whose names count too. The same text gets the same replacement everywhere, so
 * recorded tool calls still fit the input.
 */
export function redactText(replace: (text: string) => string): Redact {
  check.assertInput('redactText()', check.callable, replace);

  function walk<Value>(value: Value): Value {
    if (typeof value === 'string') return replace(value) as Value;
    if (Array.isArray(value)) return value.map(walk) as Value;
    if (value instanceof URL)
      return replace(value.href) === value.href ? value : (replace(value.href) as Value);
    if (value instanceof Set) return new Set(walk([...value])) as Value;
    if (value instanceof Map) return new Map(walk([...value])) as Value;
    return tagOf(value) === 'Object'
      ? (Object.fromEntries(walk(Object.entries(value as object))) as Value)
      : value;
  }

  /** Perdure's own field names stay as they are. */
  const fields = <Of extends object>(of: Of, ...keys: (keyof Of)[]): Of => ({
    ...of,
    ...Object.fromEntries(keys.map((key) => [key, walk(of[key])])),
  });

  return (run) => ({
    ...fields(run, 'id', 'parentRunId', 'userId', 'input', 'output', 'error'),
    steps: run.steps.map((step) => fields(step, 'name', 'input', 'output', 'error')),
  });
}
