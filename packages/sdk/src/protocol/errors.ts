import type { Budget } from './usage.js';

/**
 * The base of every error that Perdure throws. An error keeps its class, `name` and fields when it
 * crosses from a step to workflow code, from a child to its parent, and from a run to the client.
 */
export class PerdureError extends Error {
  override name = 'PerdureError';
}

/** A workflow, agent, tool or model is described wrongly. */
export class DefinitionError extends PerdureError {
  override name = 'DefinitionError';
}

/** An option or an environment variable has a value that cannot work. */
export class ConfigurationError extends PerdureError {
  override name = 'ConfigurationError';
}

/** The workflows file cannot be bundled or loaded. */
export class BundleError extends PerdureError {
  override name = 'BundleError';
}

/** Temporal cannot be reached, or refuses the namespace or the credentials. */
export class ConnectionError extends PerdureError {
  override name = 'ConnectionError';
}

/** The local Temporal server cannot be found, fetched or started. */
export class DevServerError extends PerdureError {
  override name = 'DevServerError';
}

const listed = (names: readonly string[]): string => [...names].sort().join(', ') || 'none';

/** The worker serves no agent or workflow of that name. */
export class AgentNotFoundError extends PerdureError {
  override name = 'AgentNotFoundError';
  constructor(
    readonly agentType: string,
    readonly availableTypes: string[],
  ) {
    super(
      `There is no agent or workflow "${agentType}". Available: ${listed(availableTypes)}. ` +
        'Fix the name, register the agent, or define it at the top level of the workflows file.',
    );
  }
}

export class UnknownModelError extends PerdureError {
  override name = 'UnknownModelError';
  constructor(
    readonly model: string,
    readonly availableModels: string[],
    usedBy = 'A run',
  ) {
    super(
      `${usedBy} uses the model "${model}", which the runtime does not have. ` +
        `Available: ${listed(availableModels)}. Fix the name or add the model to createRuntime().`,
    );
  }
}

export class UnknownToolError extends PerdureError {
  override name = 'UnknownToolError';
  constructor(
    readonly toolName: string,
    readonly availableTools: string[],
    usedBy = 'A run',
  ) {
    super(
      `${usedBy} uses the tool "${toolName}", which the runtime does not have. ` +
        `Available: ${listed(availableTools)}. Fix the name or add the tool to createRuntime().`,
    );
  }
}

/** One reason why a value fails its schema. `path` is dotted, and empty for the value itself. */
export interface Issue {
  path: string;
  message: string;
}

const described = (issues: Issue[]): string =>
  issues.map(({ path, message }) => (path ? `${path}: ${message}` : message)).join('; ');

/** The input of a run, a tool or a call is not what it must be. */
export class InvalidInputError extends PerdureError {
  override name = 'InvalidInputError';
  constructor(
    subject: string,
    readonly issues: Issue[],
  ) {
    super(`Invalid input for ${subject}: ${described(issues)}`);
  }
}

/** What a tool returned, or a model answered, fails its schema. */
export class InvalidOutputError extends PerdureError {
  override name = 'InvalidOutputError';
  constructor(
    subject: string,
    readonly issues: Issue[],
  ) {
    super(`Invalid output from ${subject}: ${described(issues)}`);
  }
}

/** A value that must be recorded holds something that cannot be, such as a function. */
export class UnserializableValueError extends PerdureError {
  override name = 'UnserializableValueError';
  constructor(
    subject: string,
    readonly path: string,
    found: string,
  ) {
    super(
      `${subject} has ${found} at ${path}, which cannot be recorded. Use plain objects, arrays, ` +
        'primitives, Uint8Array, Date, URL, Map or Set.',
    );
  }
}

const sized = (bytes: number): string =>
  bytes < 1e6 ? `${Math.round(bytes / 1e3)} KB` : `${(bytes / 1e6).toFixed(1)} MB`;

export class PayloadTooLargeError extends PerdureError {
  override name = 'PayloadTooLargeError';
  constructor(
    subject: string,
    readonly sizeBytes: number,
    readonly limitBytes: number,
    remedy = 'Set a payloadStore (or PERDURE_PAYLOAD_DIR) on workers and clients, or pass less data.',
  ) {
    super(`${subject} is ${sized(sizeBytes)}, over the limit of ${sized(limitBytes)}. ${remedy}`);
  }
}

/** A payload cannot be written to the payload store, or read back from it. */
export class PayloadStoreError extends PerdureError {
  override name = 'PayloadStoreError';
}

/** This process lacks the key that a payload was encrypted with. No run fails for it. */
export class EncryptionKeyError extends PerdureError {
  override name = 'EncryptionKeyError';
}

/** A run went past one of the documented limits, such as the depth of delegation. */
export class LimitExceededError extends PerdureError {
  override name = 'LimitExceededError';
}

/** Stored data was written by a newer release than this one. */
export class UnsupportedFormatError extends PerdureError {
  override name = 'UnsupportedFormatError';
  constructor(subject: string, version: unknown) {
    super(`${subject} has format version ${version}, which this release cannot read. Upgrade @perdure/sdk.`);
  }
}

export type ModelErrorReason =
  | 'rate-limit'
  | 'server'
  | 'network'
  | 'timeout'
  | 'incomplete'
  | 'authentication'
  | 'quota'
  | 'context-length'
  | 'bad-request';

/** A model call failed. Thrown once its retries and fallbacks are spent. */
export class ModelCallError extends PerdureError {
  override name = 'ModelCallError';
  constructor(
    message: string,
    readonly model: string,
    readonly reason: ModelErrorReason,
    readonly statusCode?: number,
  ) {
    super(message);
  }
}

export class BudgetExceededError extends PerdureError {
  override name = 'BudgetExceededError';
  constructor(
    readonly budget: Budget,
    readonly costUsd: number,
    readonly tokens: number,
  ) {
    const limits = [
      budget.maxCostUsd === undefined ? '' : `$${+costUsd.toFixed(6)} of $${+budget.maxCostUsd.toFixed(6)}`,
      budget.maxTokens === undefined ? '' : `${tokens} of ${Math.round(budget.maxTokens)} tokens`,
    ];
    super(`The budget is spent (${limits.filter(Boolean).join(', ')}). Raise it, then retry() the run.`);
  }
}

/** A budget in dollars cannot be held to, because the model has no known price. */
export class UnpricedModelError extends PerdureError {
  override name = 'UnpricedModelError';
  constructor(readonly model: string) {
    super(
      `The model "${model}" has no known price, so maxCostUsd cannot be enforced. ` +
        'Register it as { model, price: { input, output } }, or budget with maxTokens.',
    );
  }
}

export class ToolTimeoutError extends PerdureError {
  override name = 'ToolTimeoutError';
  constructor(
    readonly toolName: string,
    readonly timeoutMs: number,
  ) {
    super(`Tool "${toolName}" did not finish within ${timeoutMs} ms. Raise its timeout if it needs longer.`);
  }
}

/** A tool was cut off, and has no attempt left. It may or may not have acted. */
export class ToolOutcomeUnknownError extends PerdureError {
  override name = 'ToolOutcomeUnknownError';
  constructor(
    readonly toolName: string,
    readonly idempotencyKey: string,
  ) {
    super(
      `Tool "${toolName}" was cut off before it reported, so its outcome is unknown. ` +
        'Check whether it acted before calling it again.',
    );
  }
}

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

/** An MCP server cannot be reached, or its tool reported an error. */
export class McpError extends PerdureError {
  override name = 'McpError';
  constructor(
    message: string,
    readonly server: string,
  ) {
    super(message);
  }
}

export class ApprovalDeniedError extends PerdureError {
  override name = 'ApprovalDeniedError';
  constructor(
    readonly toolName: string,
    readonly reason?: string,
  ) {
    super(`The call to tool "${toolName}" was denied and did not run${reason ? `: ${reason}` : '.'}`);
  }
}

export class ApprovalNotFoundError extends PerdureError {
  override name = 'ApprovalNotFoundError';
  constructor(
    readonly approvalId: string,
    readonly pendingIds: string[],
  ) {
    super(`This run is not waiting for an approval "${approvalId}". Pending: ${listed(pendingIds)}.`);
  }
}

export class SignalTimeoutError extends PerdureError {
  override name = 'SignalTimeoutError';
  constructor(
    readonly signalName: string,
    readonly timeoutMs: number,
  ) {
    super(`No signal "${signalName}" arrived within ${timeoutMs} ms.`);
  }
}

/** The run was cancelled, or terminated through Temporal. */
export class RunCancelledError extends PerdureError {
  override name = 'RunCancelledError';
  constructor(
    readonly runId: string,
    how = 'was cancelled',
  ) {
    super(`Run "${runId}" ${how}.`);
  }
}

/** The run was still open when its `timeout` ran out. `retry()` goes on from there. */
export class RunTimeoutError extends PerdureError {
  override name = 'RunTimeoutError';
  constructor(readonly runId: string) {
    super(`Run "${runId}" did not finish within its timeout.`);
  }
}

export class UnknownSearchAttributeError extends PerdureError {
  override name = 'UnknownSearchAttributeError';
  constructor(
    readonly attribute: string,
    readonly availableAttributes: string[],
  ) {
    super(
      `The namespace has no search attribute "${attribute}". It has: ${listed(availableAttributes)}. ` +
        'Fix the name, or register it with `temporal operator search-attribute create`.',
    );
  }
}

/** A schedule's id belongs to another definition, or its trigger started no run in time. */
export class ScheduleError extends PerdureError {
  override name = 'ScheduleError';
  constructor(
    readonly scheduleId: string,
    problem: string,
  ) {
    super(`The schedule "${scheduleId}" ${problem}`);
  }
}

export class ScheduleNotFoundError extends PerdureError {
  override name = 'ScheduleNotFoundError';
  constructor(readonly scheduleId: string) {
    super(`There is no schedule "${scheduleId}". Check the id and the namespace.`);
  }
}

export class RunNotFoundError extends PerdureError {
  override name = 'RunNotFoundError';
  constructor(readonly runId: string) {
    super(`There is no run "${runId}". Check the id and the namespace; a closed run expires with retention.`);
  }
}

/** The id belongs to a run of another definition. */
export class RunConflictError extends PerdureError {
  override name = 'RunConflictError';
  constructor(
    readonly runId: string,
    readonly existingName: string,
  ) {
    super(`The id "${runId}" already belongs to a run of "${existingName}". Choose another id.`);
  }
}

/** The call does not fit the run's status, such as `resume()` on a run that is not interrupted. */
export class RunStatusError extends PerdureError {
  override name = 'RunStatusError';
  constructor(
    readonly runId: string,
    readonly status: string,
    action: string,
    needs: string,
  ) {
    super(`Cannot ${action} run "${runId}": it is ${status}, and must be ${needs}.`);
  }
}

/** The session is in the middle of a turn, and the message was sent with `whenBusy: 'reject'`. */
export class SessionBusyError extends PerdureError {
  override name = 'SessionBusyError';
  constructor(readonly sessionId: string) {
    super(`Session "${sessionId}" is busy. Wait for its turn to end, or send with whenBusy: 'queue'.`);
  }
}

/** A session or a service has as many messages waiting as it takes. The message was not accepted. */
export class MailboxFullError extends PerdureError {
  override name = 'MailboxFullError';
  constructor(
    readonly id: string,
    readonly capacity: number,
  ) {
    super(`"${id}" has ${capacity} messages waiting, and takes no more. Send again when it has caught up.`);
  }
}

/** No worker accepted a message in time. It may still arrive, so send it again with the same `messageId`. */
export class DeliveryTimeoutError extends PerdureError {
  override name = 'DeliveryTimeoutError';
  constructor(
    readonly id: string,
    readonly taskQueue: string,
  ) {
    super(
      `No worker on the task queue "${taskQueue}" accepted the message for "${id}" within a minute. ` +
        'Start one, and send again with the same messageId.',
    );
  }
}

export class AskTimeoutError extends PerdureError {
  override name = 'AskTimeoutError';
  constructor(
    readonly serviceId: string,
    readonly handler: string,
    readonly timeoutMs: number,
  ) {
    super(`"${serviceId}" did not answer "${handler}" within ${timeoutMs} ms. It may still handle it.`);
  }
}

/** An ask went to a service that is itself waiting for the asker. */
export class DeadlockError extends PerdureError {
  override name = 'DeadlockError';
  constructor(readonly chain: string[]) {
    super(`This ask would wait on itself: ${chain.join(' → ')}. Use send for one of them.`);
  }
}

/** A service's handler called `ctx.reject()`. */
export class MessageRejectedError extends PerdureError {
  override name = 'MessageRejectedError';
  constructor(readonly reason: string) {
    super(`The service rejected the message: ${reason}`);
  }
}

/** A run that this one was linked to has failed, or was cancelled. Its error is the `cause`. */
export class LinkedRunError extends PerdureError {
  override name = 'LinkedRunError';
  constructor(
    readonly runId: string,
    why: string,
  ) {
    super(`The linked run "${runId}" ended: ${why}`);
  }
}

/** A supervisor's children failed more often than it may restart them. The last error is the `cause`. */
export class RestartBudgetError extends PerdureError {
  override name = 'RestartBudgetError';
  constructor(
    readonly child: string,
    readonly maxRestarts: number,
    readonly withinMs: number,
  ) {
    super(
      `"${child}" needs a restart, and its supervisor has made its ${maxRestarts} within ${withinMs} ms.`,
    );
  }
}

export class ToolCallNotFoundError extends PerdureError {
  override name = 'ToolCallNotFoundError';
  constructor(readonly token: string) {
    super(`No open tool call has the token "${token}". It may have been completed, or have timed out.`);
  }
}

/** A run has no handler for a query, or the handler threw. */
export class QueryError extends PerdureError {
  override name = 'QueryError';
}

export class HistoryExpiredError extends PerdureError {
  override name = 'HistoryExpiredError';
  constructor(readonly runId: string) {
    super(
      `Part of the history of run "${runId}" is past the namespace's retention and is gone. ` +
        'Raise the retention to keep histories longer.',
    );
  }
}

export class InvalidCursorError extends PerdureError {
  override name = 'InvalidCursorError';
  constructor(readonly runId: string) {
    super(`The cursor is not one of run "${runId}". Pass an event's cursor unchanged, or none.`);
  }
}
