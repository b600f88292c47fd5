import { ConfigurationError, DefinitionError, InvalidInputError, type Issue } from '../errors/index.js';
import { toMilliseconds } from './duration.js';
import { isSchema } from './schema.js';
import { tagOf } from './values.js';

/**
 * Says what is wrong with a value that a user gave as an option. These run in the sandbox too,
 * where a schema library would be loaded anew for every run.
 */
export type Check = (value: unknown) => Issue[];

export function must(expectation: string, holds: (value: unknown) => boolean): Check {
  return (value) => (holds(value) ? [] : [{ path: '', message: `must be ${expectation}` }]);
}

export const anything: Check = () => [];
export const text = must('a string', (value) => typeof value === 'string');
export const flag = must('true or false', (value) => typeof value === 'boolean');
export const callable = must('a function', (value) => typeof value === 'function');
export const record = must('an object', (value) => tagOf(value) === 'Object');
export const count = must(
  'a whole number of at least 1',
  (value) => Number.isInteger(value) && Number(value) >= 1,
);
export const index = must(
  'a whole number of at least 0',
  (value) => Number.isInteger(value) && Number(value) >= 0,
);
export const amount = must('a number of at least 0', (value) => Number.isFinite(value) && Number(value) >= 0);
export const schema = must('a Standard Schema, such as one from zod, or a jsonSchema()', isSchema);

export const name = must(
  'a name of 1 to 200 characters, with no control characters or surrounding space',
  (value) => typeof value === 'string' && /^\P{C}{1,200}$/u.test(value) && value.trim() === value,
);

/** What every provider accepts. */
export const toolName = must(
  'a name of 1 to 64 letters, digits, underscores or hyphens',
  (value) => typeof value === 'string' && /^[\w-]{1,64}$/.test(value),
);

export const duration = must("milliseconds, or text such as '30s'", (value) => {
  try {
    return toMilliseconds(value as string, '') >= 0;
  } catch {
    return false;
  }
});

export function oneOf(...choices: string[]): Check {
  return must(`one of ${choices.join(', ')}`, (value) => choices.includes(value as string));
}

export function listOf(check: Check): Check {
  return (value) =>
    Array.isArray(value)
      ? value.flatMap((item, position) => within(String(position), check(item)))
      : [{ path: '', message: 'must be an array' }];
}

/** An object with no keys but these, each optional unless it is named in `required`. */
export function shape(checks: Record<string, Check>, required: string[] = []): Check {
  return (value) => {
    if (tagOf(value) !== 'Object') return record(value);
    const given = new Map(Object.entries(value as object).filter(([, item]) => item !== undefined));
    const missing = required
      .filter((key) => !given.has(key))
      .map((path) => ({ path, message: 'is required' }));
    const wrong = [...given].flatMap(([key, item]) =>
      Object.hasOwn(checks, key)
        ? within(key, checks[key]!(item))
        : [{ path: key, message: `is not one of ${Object.keys(checks).join(', ')}` }],
    );
    return [...missing, ...wrong];
  };
}

export const budget = shape({ maxCostUsd: amount, maxTokens: amount });

export const retry = shape({
  maxAttempts: count,
  backoff: oneOf('fixed', 'linear', 'exponential'),
  initialDelay: duration,
  maxDelay: duration,
  jitter: must(
    'true, false or a fraction from 0 to 1',
    (value) => typeof value === 'boolean' || (typeof value === 'number' && value >= 0 && value <= 1),
  ),
});

export function describeIssues(issues: Issue[]): string {
  return issues.map(({ path, message }) => `${path || 'it'} ${message}`).join('; ');
}

export function assertDefinition(subject: string, check: Check, value: unknown): void {
  const issues = check(value);
  if (issues.length > 0) throw new DefinitionError(`${subject} is not valid: ${describeIssues(issues)}.`);
}

export function assertInput(subject: string, check: Check, value: unknown): void {
  const issues = check(value);
  if (issues.length > 0) throw new InvalidInputError(subject, issues);
}

function within(key: string, issues: Issue[]): Issue[] {
  return issues.map(({ path, message }) => ({ path: path ? `${key}.${path}` : key, message }));
}

export function assertOptions(
  subject: string,
  checks: Record<string, Check>,
  options: unknown,
  required?: string[],
): void {
  const issues = shape(checks, required)(options);
  if (issues.length > 0)
    throw new ConfigurationError(`In the options of ${subject}, ${describeIssues(issues)}.`);
}
