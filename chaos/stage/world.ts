import type { Evidence } from '../evidence.js';
import type { Plant } from '../plants.js';

/** What the parts of the driver share while a run is under way. */
export interface World {
  evidence: Evidence;
  plants: Plant[];
  /** The calls and last answers that may not end yet. */
  holds: Set<string>;
  nextSerial(): number;
}

/** A bound on each wait for something that is sure to come, far above what a loaded machine needs. */
export const PATIENCE_MS = 180_000;
