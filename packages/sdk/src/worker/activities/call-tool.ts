import { setTimeout } from 'node:timers/promises';
import { TopicPublisher } from '../../client/operations/topic-publisher.js';
import { following, raceAbort, startTimer } from '../../connection/abort.js';
import { isNonRetryable, nonRetryable } from '../../protocol/api/non-retryable.js';
import type { ToolCall } from '../../protocol/api/tools.js';
import { PayloadTooLargeError, ToolTimeoutError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { stepIdOf } from '../../protocol/stored/ids.js';
import { packPlain, unpack } from '../../protocol/stored/pack.js';
import { DEFAULT_TOOL_TIMEOUT_MS, type ToolRequest } from '../../protocol/stored/step-records.js';
import * as check from '../../protocol/util/checks.js';
import { optionalMilliseconds } from '../../protocol/util/duration.js';
import { heartbeatBytesOf } from '../../protocol/util/limits.js';
import { byteLength } from '../../protocol/util/values.js';
import { promptOf } from '../models/prompt.js';
import type { CallOrigin } from '../tools/registered-tool.js';
import { type AttemptContext, AttemptFailed } from './attempt.js';
import type { WorkerContext } from './worker-context.js';

/** How long an aborted tool is given to wind down, before another attempt may start. */
const WIND_DOWN_MS = 1_000;

const MAX_PROGRESS_BYTES = 32_000;
const PROGRESS_DELAY_MS = 50;

/** What `call.completeLater()` gives. */
export class Later {
  constructor(readonly timeoutMs: number | undefined) {}
}

/** Runs a tool's code with its `call`, holds it to its timeout, and gathers what it did besides returning. */
export async function callTool(
  { backend, conversations, watchdog, warnOnce }: WorkerContext,
  request: ToolRequest,
  { execution, signal, heartbeats }: AttemptContext,
  code: (call: ToolCall, origin: CallOrigin) => Promise<unknown>,
): Promise<{ returned: unknown; statePatch?: object }> {
  const { step, attempt, model, timeoutMs = DEFAULT_TOOL_TIMEOUT_MS } = request;
  const controller = following(signal);
  const timer = startTimer(() => controller.abort(new ToolTimeoutError(step.name, timeoutMs)), timeoutMs);
  let publisher: TopicPublisher | undefined;
  let statePatch: object | undefined;
  let progress: unknown;
  /** The latest progress that a heartbeat has room for, and that so outlasts a crash. */
  let lastingProgress: unknown;
  let later: Later | undefined;

  const call: ToolCall = {
    state: undefined,
    ...request.call,
    attempt,
    signal: controller.signal,
    progress: request.progress,
    token: stepIdOf(execution.workflowId, step.origin ?? step.number),
    setState(fields) {
      check.assertInput('setState()', check.record, fields);
      statePatch = { ...statePatch, ...fields };
    },
    saveProgress(value) {
      const subject = `The progress of tool "${step.name}"`;
      const packed = packPlain(value, subject);
      const sizeBytes = byteLength(packed);
      const remedy = 'Save a position, not the data.';
      if (sizeBytes > MAX_PROGRESS_BYTES)
        throw nonRetryable(new PayloadTooLargeError(subject, sizeBytes, MAX_PROGRESS_BYTES, remedy));
      progress = packed;
      if (sizeBytes <= heartbeatBytesOf(request.openSteps)) lastingProgress = packed;
      else
        warnOnce(
          `${subject} would not outlast a crash: it is too large for a run with so many open steps. Save less.`,
        );
      if (!controller.signal.aborted) heartbeats?.beatWithin(PROGRESS_DELAY_MS);
    },
    completeLater: ({ timeout } = {}) =>
      (later = new Later(optionalMilliseconds(timeout, 'completeLater()'))) as never,
    topic(name) {
      check.assertInput('topic()', check.name, name);
      return {
        publish: (value) =>
          (publisher ??= new TopicPublisher(backend, execution.workflowId)).publish(name, value),
      };
    },
  };
  const origin: CallOrigin = {
    toolCallId: model?.toolCallId ?? call.idempotencyKey,
    async messages() {
      if (model?.after === undefined) return [];
      const answered = await conversations.after(execution, model.after);
      return promptOf({ ...answered, items: answered.items.slice(0, -1) });
    },
  };
  if (heartbeats)
    heartbeats.details = () => (lastingProgress === undefined ? undefined : { progress: lastingProgress });

  let running: Promise<unknown> | undefined;
  try {
    controller.signal.throwIfAborted();
    running = watchdog.runTool({ name: step.name, runId: call.runId, timeoutMs }, () => code(call, origin));
    const returned = await raceAbort(running, controller.signal);
    return { returned: later ?? returned, statePatch };
  } catch (error) {
    await Promise.race([running?.catch(() => {}), setTimeout(WIND_DOWN_MS, undefined, { ref: false })]);
    const kind = isNonRetryable(error) ? 'final' : 'retryable';
    throw new AttemptFailed({ kind, error: toErrorRecord(error), progress: unpack(progress) });
  } finally {
    clearTimeout(timer);
    await publisher
      ?.flush()
      .catch((error) => backend.settings.logger.warn(`Tool "${step.name}" could not publish: ${error}`));
  }
}
