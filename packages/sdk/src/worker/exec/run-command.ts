import { type ArtifactAccess, artifactStoreOf } from '../../backend/artifacts.js';
import { following, startTimer } from '../../connection/abort.js';
import type { ExecRecord, ExecRequest } from '../../protocol/api/exec.js';
import { nonRetryable } from '../../protocol/api/non-retryable.js';
import type { ToolCall } from '../../protocol/api/tools.js';
import { ExecFailedError, ExecTimeoutError } from '../../protocol/errors/index.js';
import { withoutSecrets } from '../../protocol/util/secrets.js';
import { BoundedOutput } from './bounded-output.js';
import { captureFiles } from './capture.js';
import { admit, type ExecPolicy } from './exec-policy.js';
import { runGroup } from './process-group.js';

const DEFAULT_MAX_OUTPUT_BYTES = 256_000;
const DEFAULT_MAX_ARTIFACT_BYTES = 50_000_000;

/** An error keeps only fields of up to 8,000 characters of JSON, where a byte may take six. */
const ERROR_OUTPUT_CHARACTERS = 1_300;

interface ExecContext {
  policy: ExecPolicy;
  backend: ArtifactAccess;
}

/** One attempt of `ctx.exec`. Only a command that failed or timed out may get another. */
export async function runCommand(
  worker: ExecContext,
  request: ExecRequest,
  call: ToolCall,
): Promise<ExecRecord> {
  try {
    return await attempt(worker, request, call);
  } catch (error) {
    const mayRepeat =
      call.signal.aborted || error instanceof ExecFailedError || error instanceof ExecTimeoutError;
    throw mayRepeat ? error : nonRetryable(error as Error);
  }
}

async function attempt(
  { policy, backend }: ExecContext,
  request: ExecRequest,
  { signal, idempotencyKey }: ToolCall,
): Promise<ExecRecord> {
  const { cmd, timeoutMs, exitCodes = [0], capture = [] } = request;
  const { maxOutputBytes = DEFAULT_MAX_OUTPUT_BYTES, maxArtifactBytes = DEFAULT_MAX_ARTIFACT_BYTES } = policy;
  const command = await admit(policy, request);
  command.env.PERDURE_IDEMPOTENCY_KEY = idempotencyKey;
  // Throws if there is no store, before the command has any effect.
  if (capture.length > 0) artifactStoreOf(backend);

  const hide = (text: string): string => withoutSecrets(text, { env: policy.env }, 'credentials');
  const stdout = new BoundedOutput('start', maxOutputBytes);
  const stdoutEnd = new BoundedOutput('end', maxOutputBytes);
  const stderr = new BoundedOutput('end', maxOutputBytes);
  const sinks = {
    stdout(chunk: Buffer) {
      stdout.add(chunk);
      stdoutEnd.add(chunk);
    },
    stderr: (chunk: Buffer) => stderr.add(chunk),
  };
  const endOf = ({ text }: BoundedOutput): string => hide(text).slice(-ERROR_OUTPUT_CHARACTERS);

  const controller = following(signal);
  const timer = startTimer(() => controller.abort(), timeoutMs);
  const { exitCode, signal: killedBy } = await runGroup(command, sinks, controller.signal)
    .catch((error) => {
      const isTimeout = error === controller.signal.reason && !signal.aborted;
      throw isTimeout ? new ExecTimeoutError(cmd, timeoutMs, endOf(stdoutEnd), endOf(stderr)) : error;
    })
    .finally(() => clearTimeout(timer));
  if (exitCode === null || !exitCodes.includes(exitCode))
    throw new ExecFailedError(cmd, exitCode, killedBy, endOf(stdoutEnd), endOf(stderr));

  return {
    exitCode,
    stdout: hide(stdout.text),
    stderr: hide(stderr.text),
    stdoutTruncated: stdout.isTruncated,
    stderrTruncated: stderr.isTruncated,
    artifacts: await captureFiles(backend, capture, { cwd: command.cwd, maxBytes: maxArtifactBytes, signal }),
  };
}
