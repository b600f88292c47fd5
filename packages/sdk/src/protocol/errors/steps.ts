import { listed, PerdureError } from './base.js';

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

export class ToolCallNotFoundError extends PerdureError {
  override name = 'ToolCallNotFoundError';
  constructor(readonly token: string) {
    super(`No open tool call has the token "${token}". It may have been completed, or have timed out.`);
  }
}
