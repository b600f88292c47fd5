import type { Evidence } from '../evidence.js';

export interface Verdict {
  /** How many things the check looked at. */
  examined: number;
  violations: string[];
}

export type Check = (evidence: Evidence) => Verdict;

/** Judges each item. `faultsOf` yields what is wrong with one. */
export function examine<Item>(items: Iterable<Item>, faultsOf: (item: Item) => Iterable<string>): Verdict {
  const all = [...items];
  return { examined: all.length, violations: all.flatMap((item) => [...faultsOf(item)]) };
}

export function together(...verdicts: Verdict[]): Verdict {
  return {
    examined: sum(verdicts.map(({ examined }) => examined)),
    violations: verdicts.flatMap(({ violations }) => violations),
  };
}

export function groupBy<Item>(items: Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(item);
  }
  return groups;
}

export function sum(numbers: number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

export function distinct<Item>(items: Item[]): number {
  return new Set(items).size;
}
