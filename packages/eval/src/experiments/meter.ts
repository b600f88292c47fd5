import { type Budget, BudgetExceededError } from '@perdure/sdk/client';
import { addSpend, NO_SPEND, type Spend, totalTokens } from '@perdure/sdk/internal';

/**
 * An experiment's spend, counted call by call. Its runs are no children of one run, so no run's ledger can
 * hold them to one budget. The count is kept in the database, and so outlasts a crash.
 */
export class Meter {
  #stored: Spend;
  /** Counted here, and not yet in `#stored`. */
  #unsaved = NO_SPEND;
  #saving = NO_SPEND;
  #saved: Promise<void> = Promise.resolve();

  /** @param save Adds to the stored count, and returns the total. */
  constructor(
    spend: Spend,
    readonly budget: Budget = {},
    private readonly save: (spend: Spend) => Promise<Spend>,
  ) {
    this.#stored = spend;
  }

  get spend(): Spend {
    return addSpend(addSpend(this.#stored, this.#saving), this.#unsaved);
  }

  /** Throws `BudgetExceededError` once the budget is spent. */
  assertFunded(): void {
    const { maxCostUsd = Infinity, maxTokens = Infinity } = this.budget;
    const { costUsd, usage } = this.spend;
    // Less than this is what rounding leaves of nothing.
    if (maxCostUsd - costUsd < 1e-10 || totalTokens(usage) >= maxTokens)
      throw new BudgetExceededError(this.budget, costUsd, totalTokens(usage));
  }

  /** Never throws. What cannot be stored now goes with the next. */
  add(spend: Spend): Promise<void> {
    this.#unsaved = addSpend(this.#unsaved, spend);
    return (this.#saved = this.#saved.then(() => this.#flush()));
  }

  async #flush(): Promise<void> {
    if (this.#unsaved === NO_SPEND) return;
    [this.#saving, this.#unsaved] = [this.#unsaved, NO_SPEND];
    try {
      this.#stored = await this.save(this.#saving);
    } catch {
      this.#unsaved = addSpend(this.#unsaved, this.#saving);
    }
    this.#saving = NO_SPEND;
  }
}
