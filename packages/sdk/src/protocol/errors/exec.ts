import { PerdureError } from './base.js';

/** The worker's `exec` option does not allow the command, its `env` or its `cwd`. Nothing ran. */
export class ExecNotAllowedError extends PerdureError {
  override name = 'ExecNotAllowedError';
  constructor(
    readonly cmd: string,
    why: string,
  ) {
    super(`The command "${cmd}" is not allowed: ${why}`);
  }
}

/** The program or its `cwd` is missing, or the system refused to start it. Nothing ran. */
export class ExecStartError extends PerdureError {
  override name = 'ExecStartError';
  constructor(
    readonly cmd: string,
    why: string,
  ) {
    super(`The command "${cmd}" cannot start: ${why}`);
  }
}

/** A command ended with an exit code that is no success, or by a signal. It holds the end of the output. */
export class ExecFailedError extends PerdureError {
  override name = 'ExecFailedError';
  constructor(
    readonly cmd: string,
    readonly exitCode: number | null,
    readonly signal: string | null,
    readonly stdout: string,
    readonly stderr: string,
  ) {
    const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
    super(`The command "${cmd}" ${how}${stderr.trim() ? `: ${stderr.trim()}` : '.'}`);
  }
}

/** A command was killed at its timeout. It holds the end of the output. */
export class ExecTimeoutError extends PerdureError {
  override name = 'ExecTimeoutError';
  constructor(
    readonly cmd: string,
    readonly timeoutMs: number,
    readonly stdout: string,
    readonly stderr: string,
  ) {
    super(`The command "${cmd}" was killed after ${timeoutMs} ms. Raise its timeout if it needs longer.`);
  }
}

/** A command succeeded, but a file that `capture` names cannot be kept. */
export class ExecCaptureError extends PerdureError {
  override name = 'ExecCaptureError';
  constructor(
    readonly file: string,
    why: string,
  ) {
    super(`The command ran, but "${file}" cannot be captured: ${why}`);
  }
}
