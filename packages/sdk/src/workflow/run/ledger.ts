import { condition } from '@temporalio/workflow';
import { addSpend, NO_SPEND, type Spend, tightest, totalTokens } from '../../protocol/api/usage.js';
import { type Budget, BudgetExceededError } from '../../protocol/errors/index.js';
import { afterOtherBranches } from '../execution/wait.js';

const LIMITS = ['maxCostUsd', 'maxTokens'] as const;

/** Less than this is what rounding leaves of nothing. */
const EPSILON = 1e-10;

/** A child's claim on the budget. */
export interface Share {
  cap?: Budget;
  granted?: Budget;
}

/** A run's spend, and the parts of its budget that open children hold. */
export class Ledger {
  spend: Spend;
  #budget: Budget = {};
  readonly #shares = new Set<Share>();

  /** @param isShare Whether a parent has granted its budget. */
  constructor(
    spend = NO_SPEND,
    private readonly isShare = false,
  ) {
    this.spend = spend;
  }

  get countsDollars(): boolean {
    return this.#budget.maxCostUsd !== undefined;
  }

  limitTo(budget: Budget | undefined): void {
    this.#budget = tightest(this.#budget, budget);
  }

  add(spend: Spend | undefined): void {
    this.spend = addSpend(this.spend, spend);
  }

  /** Resolves when a model call may start. While children hold all that is left, it waits for them. */
  async admitCall(): Promise<void> {
    while (!this.#isDecidable()) await condition(() => this.#isDecidable());
    if (isSpent(this.#free())) {
      throw new BudgetExceededError(
        this.#budget,
        this.spend.costUsd,
        totalTokens(this.spend.usage),
        this.isShare,
      );
    }
  }

  /** Grants the share its part of what is left, split evenly among the children that start together. */
  async grant(share: Share): Promise<void> {
    if (LIMITS.every((limit) => this.#budget[limit] === undefined)) return;
    this.#shares.add(share);
    await afterOtherBranches();
    while (!share.granted && !this.#isDecidable()) {
      await condition(() => share.granted !== undefined || this.#isDecidable());
    }
    const waiting = [...this.#shares].filter(({ granted }) => !granted);
    const part = mapLimits(this.#free(), (amount) => Math.max(0, amount) / waiting.length);
    if (!share.granted) for (const each of waiting) each.granted = tightest(part, each.cap);
  }

  release(share: Share): void {
    this.#shares.delete(share);
  }

  #free(): Budget {
    const spent = { maxCostUsd: this.spend.costUsd, maxTokens: totalTokens(this.spend.usage) };
    return mapLimits(this.#budget, (amount, limit) =>
      [...this.#shares].reduce((left, { granted }) => left - (granted?.[limit] ?? 0), amount - spent[limit]),
    );
  }

  /** Whether there is something to give, or no child that could still hand something back. */
  #isDecidable(): boolean {
    return !isSpent(this.#free()) || ![...this.#shares].some(({ granted }) => granted && !isSpent(granted));
  }
}

/** A child's share as its own budget, given what it spent before it was retried. */
export function onTopOf(share: Budget, { costUsd, usage }: Spend = NO_SPEND): Budget {
  return mapLimits(
    share,
    (amount, limit) => amount + (limit === 'maxCostUsd' ? costUsd : totalTokens(usage)),
  );
}

function isSpent(left: Budget): boolean {
  return LIMITS.some((limit) => (left[limit] ?? Infinity) < EPSILON);
}

function mapLimits(budget: Budget, map: (amount: number, limit: keyof Budget) => number): Budget {
  const set = LIMITS.filter((limit) => budget[limit] !== undefined);
  return Object.fromEntries(set.map((limit) => [limit, map(budget[limit]!, limit)]));
}
