import type { Budget } from '../api/usage.js';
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

export class BudgetExceededError extends PerdureError {
  override name = 'BudgetExceededError';
  constructor(
    readonly budget: Budget,
    readonly costUsd: number,
    readonly tokens: number,
    isShare = false,
  ) {
    const limits = [
      budget.maxCostUsd === undefined ? '' : `$${+costUsd.toFixed(6)} of $${+budget.maxCostUsd.toFixed(6)}`,
      budget.maxTokens === undefined ? '' : `${tokens} of ${Math.round(budget.maxTokens)} tokens`,
    ];
    const remedy = isShare
      ? "It is at most this child's share of its parent's: raise that, or start fewer children at once."
      : 'Raise it, then retry() the run.';
    super(`The budget is spent (${limits.filter(Boolean).join(', ')}). ${remedy}`);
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
