import * as check from '../util/checks.js';
import type { Duration } from '../util/duration.js';
import type { RetryOptions } from './retry.js';
import { isSchema, type Schema, type SchemaOutput } from '../util/schema.js';

export type ExecParse = 'text' | 'json' | 'lines' | Schema;

export interface ExecOptions<Parse extends ExecParse = ExecParse> {
  /** The step's name in events. By default the program's. */
  name?: string;
  /** Exactly as the worker's `exec.allow` has it. */
  cmd: string;
  /** Each reaches the program as it is: there is no shell. */
  args?: readonly string[];
  /** A folder within the worker's `exec.root`, which is the default. */
  cwd?: string;
  /** Added to a minimal environment. It is recorded, so secrets belong in the worker's `exec.env`. */
  env?: Record<string, string>;
  /** For each attempt. @default '10m' */
  timeout?: Duration;
  /** By default there is one attempt, since a command may not be safe to repeat. */
  retry?: RetryOptions;
  /** The exit codes that count as success. @default [0] */
  exitCodes?: readonly number[];
  /** Files within `cwd` to keep in the payload store, once the command has succeeded. */
  capture?: readonly string[];
  /** How `result` is made from stdout. A schema validates it as JSON. @default 'text' */
  parse?: Parse;
}

export type Parsed<Parse> = Parse extends 'text'
  ? string
  : Parse extends 'lines'
    ? string[]
    : SchemaOutput<Parse>;

/** A file that a command left. It is plain data, and `client.readArtifact()` gives its bytes. */
export interface Artifact {
  /** As it was named in `capture`. */
  name: string;
  sizeBytes: number;
  /** Where the file is stored. Opaque. */
  location: { store: string; claim: Record<string, string> };
}

/** What history holds of a command that succeeded. */
export interface ExecRecord {
  exitCode: number;
  stdout: string;
  stderr: string;
  /** Whether the end of stdout was cut off. */
  stdoutTruncated: boolean;
  /** Whether the start of stderr was cut off. */
  stderrTruncated: boolean;
  /** In the order of `capture`. */
  artifacts: Artifact[];
}

export interface ExecResult<Result = string> extends ExecRecord {
  /** What `parse` made of stdout. */
  result: Result;
}

export interface ExecRequest extends Pick<
  ExecOptions,
  'cmd' | 'args' | 'cwd' | 'env' | 'exitCodes' | 'capture'
> {
  timeoutMs: number;
}

const MAX_CAPTURED_FILES = 100;

/** The system ends a string at U+0000. */
const systemText = check.must(
  'a string without U+0000',
  (value) => typeof value === 'string' && !value.includes('\0'),
);

export const envCheck: check.Check = (value) => {
  if (check.record(value).length > 0) return check.record(value);
  return Object.entries(value as object).flatMap(([path, item]) =>
    /^[a-z_]\w*$/i.test(path)
      ? systemText(item).map(({ message }) => ({ path, message }))
      : [{ path, message: 'must be named with letters, digits and underscores' }],
  );
};

const fileCheck = check.must(
  'a relative path within cwd',
  (value) => !systemText(value)[0] && !/^$|^\/|(^|\/)\.\.(\/|$)/.test(value as string),
);

const capturedCount = check.must(
  `at most ${MAX_CAPTURED_FILES} files`,
  (value) => !Array.isArray(value) || value.length <= MAX_CAPTURED_FILES,
);

export const execCheck = check.shape(
  {
    name: check.name,
    cmd: check.name,
    args: check.listOf(systemText),
    cwd: systemText,
    env: envCheck,
    timeout: check.duration,
    retry: check.retry,
    exitCodes: check.listOf(check.index),
    capture: (value) => [...check.listOf(fileCheck)(value), ...capturedCount(value)],
    parse: check.must(
      'text, json, lines or a schema',
      (value) => ['text', 'json', 'lines'].includes(value as string) || isSchema(value),
    ),
  },
  ['cmd'],
);
