import { pack, tagOf } from '@perdure/sdk/internal';

/** The same text for equal values, whatever the order of their keys. */
export function canonical(value: unknown): string {
  return JSON.stringify(pack(value, 'A value to compare'), (_key, item) =>
    tagOf(item) === 'Object'
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}
