import { createHash } from 'node:crypto';

/** Numbers that follow from a seed alone. */
export class Random {
  #draws = 0;

  constructor(private readonly seed: string | number) {}

  /** From `least` to `most`, both included. */
  int(least: number, most: number): number {
    const bits = createHash('sha256')
      .update(`${this.seed}/${this.#draws++}`)
      .digest()
      .readUInt32BE();
    return least + (bits % (most - least + 1));
  }

  chance(percent: number): boolean {
    return this.int(1, 100) <= percent;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.int(0, items.length - 1)]!;
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const left = [...items];
    return items.map(() => left.splice(this.int(0, left.length - 1), 1)[0]!);
  }
}

export function times<Item>(count: number, make: (index: number) => Item): Item[] {
  return Array.from({ length: count }, (_, index) => make(index));
}
