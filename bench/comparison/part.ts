import type { Name, Seat, Server } from './roster.js';
import type { Stage } from './stage.js';

export interface Measure {
  title: string;
  /** Gets a plot of this name. */
  plot?: string;
  /** Only a count or a marker, so that a ratio to the peer would mean nothing. */
  hasNoRatio?: boolean;
  /** On the tuned server. `of` is the median itself, or its ratio to the peer's default entry. */
  targets?: { name: Name; of: 'median' | 'ratio'; atMost?: number; atLeast?: number }[];
}

/** One repeat's figures by the key of their measure, and the history's size at some rounds. */
export interface Sample {
  figures: Record<string, number | undefined>;
  growth?: { round: number; megabytes: number }[];
}

export interface Part {
  /** The peer's default entry, which ratios refer to. */
  baseline: Name;
  /** Who runs unless the command line says otherwise. Those that do not use Temporal are listed once. */
  lineUp: Partial<Record<Server, Name[]>>;
  /** Whether an entry can do this part at all. */
  admits(name: Name): boolean;
  repeats: number;
  measures: Record<string, Measure>;
  /** Is called for every seat before the first is measured. */
  warmUp(stage: Stage, seat: Seat): Promise<unknown>;
  sample(stage: Stage, seat: Seat): Promise<Sample>;
}

export const runsTools = (name: Name): boolean => !name.startsWith('temporal-stream');
