import { PerdureError } from './base.js';

/** No model call starts once either limit is reached. Children count. */
export interface Budget {
  maxCostUsd?: number;
  /** Input and output tokens together. */
  maxTokens?: number;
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
