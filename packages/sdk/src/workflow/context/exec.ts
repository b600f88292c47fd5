import {
  execCheck,
  type ExecOptions,
  type ExecParse,
  type ExecRecord,
  type ExecResult,
} from '../../protocol/api/exec.js';
import { InvalidOutputError } from '../../protocol/errors/index.js';
import { copy } from '../../protocol/stored/pack.js';
import { DEFAULT_TOOL_TIMEOUT_MS } from '../../protocol/stored/step-records.js';
import * as check from '../../protocol/util/checks.js';
import { toMilliseconds } from '../../protocol/util/duration.js';
import { validate, type Verdict } from '../../protocol/util/schema.js';
import type { Run } from '../run/run.js';
import { builtinStep } from '../steps/builtin-step.js';

/** The worker holds the command to its timeout. The attempt gets this much more, to store the artifacts. */
const CAPTURE_TIMEOUT_MS = 5 * 60_000;

export async function exec(run: Run, options: ExecOptions): Promise<ExecResult<unknown>> {
  check.assertInput('ctx.exec()', execCheck, options);
  const { cmd, args, cwd, env, capture, exitCodes, retry } = options;
  const { name = cmd.split('/').at(-1) || cmd, timeout = DEFAULT_TOOL_TIMEOUT_MS, parse = 'text' } = options;
  const command = copy({ cmd, args, cwd, env, capture }, `The input of exec "${name}"`);
  const timeoutMs = toMilliseconds(timeout, 'ctx.exec()');
  const input = { ...command, exitCodes: exitCodes?.slice(), timeoutMs };
  const plan = {
    retry: { ...retry, maxAttempts: retry?.maxAttempts ?? 1 },
    timeoutMs: timeoutMs + CAPTURE_TIMEOUT_MS,
  };
  const record = await builtinStep(
    run,
    'exec',
    { kind: 'exec', name, input, identity: [name, command] },
    { plan },
  );
  // A schema cannot leave the sandbox. And so history holds the output once, and a bad one repeats no command.
  const verdict = await parseOutput(record, parse);
  if (verdict.issues) throw new InvalidOutputError(`exec "${name}"`, verdict.issues);
  return { ...record, result: verdict.value };
}

async function parseOutput({ stdout, stdoutTruncated }: ExecRecord, parse: ExecParse): Promise<Verdict> {
  if (parse === 'text') return { value: stdout.replace(/\r?\n$/, '') };
  if (parse === 'lines') {
    const lines = stdout.split(/\r?\n/);
    return { value: stdoutTruncated || lines.at(-1) === '' ? lines.slice(0, -1) : lines };
  }
  if (stdoutTruncated) {
    const message = "stdout was cut off. Raise the worker's exec.maxOutputBytes, or capture a file.";
    return { issues: [{ path: '', message }] };
  }
  let value: unknown;
  try {
    value = JSON.parse(stdout);
  } catch {
    return { issues: [{ path: '', message: `stdout is not JSON: ${JSON.stringify(stdout.slice(0, 100))}` }] };
  }
  return parse === 'json' ? { value } : validate(parse, value);
}
