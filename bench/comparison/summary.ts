import type { Measure, Part, Sample } from './part.js';
import { ROSTER, type Seat } from './roster.js';

export interface Row extends Seat {
  median: number;
  min: number;
  max: number;
  samples: number[];
  /** Of the medians, to the peer's default entry on the same server. Those with no server take the last. */
  ratio?: number;
  /** To the peer's entry that has the same options. */
  ratioToCounterpart?: number;
}

export interface Figures extends Measure {
  key: string;
  rows: Row[];
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)]! + sorted[Math.floor(sorted.length / 2)]!) / 2;
}

/** Three significant digits, and every digit before the point. */
export const rounded = (value: number): number =>
  Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3));

export function summarize(part: Part, taken: Map<Seat, Sample[]>): Figures[] {
  return Object.entries(part.measures).map(([key, measure]) => {
    const rows = [...taken].flatMap(([seat, all]): Row[] => {
      const samples = all.map(({ figures }) => figures[key] ?? NaN).filter(Number.isFinite);
      if (samples.length === 0) return [];
      return [
        { ...seat, median: median(samples), min: Math.min(...samples), max: Math.max(...samples), samples },
      ];
    });
    for (const row of measure.hasNoRatio ? [] : rows) {
      const ratioTo = (other?: string): number | undefined => {
        const found = rows.findLast(
          ({ name, server }) => name === other && server === (row.server ?? server),
        );
        return found && row.median / found.median;
      };
      row.ratio = ratioTo(part.baseline);
      row.ratioToCounterpart = ratioTo(ROSTER[row.name].counterpart);
    }
    return { key, ...measure, rows };
  });
}

export function tableOf({ rows }: Figures): object[] {
  return rows.map(({ name, server, median, min, max, ratio, ratioToCounterpart }) => ({
    contender: name,
    ...(server && { server }),
    median: rounded(median),
    min: rounded(min),
    max: rounded(max),
    ...(ratio !== undefined && { 'to the peer': rounded(ratio) }),
    ...(ratioToCounterpart !== undefined && { 'to the peer, same options': rounded(ratioToCounterpart) }),
  }));
}

/** Each target whose figure was taken, and whether it holds. */
export function verdictsOf({ title, targets = [], rows }: Figures): object[] {
  return targets.flatMap(({ name, of, atMost = Infinity, atLeast = 0 }) => {
    const value = rows.find((row) => row.name === name && row.server === 'tuned')?.[of];
    if (value === undefined) return [];
    const bound = atLeast > 0 ? `at least ${atLeast}` : `at most ${atMost}`;
    const target = of === 'ratio' ? `${bound} × the peer` : bound;
    const holds = value >= atLeast && value <= atMost;
    return [{ measure: title, contender: name, target, found: rounded(value), holds }];
  });
}
