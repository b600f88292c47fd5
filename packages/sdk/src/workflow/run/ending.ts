import type { Carried } from '../../protocol/stored/run-records.js';

/** How an execution ends, unless it fails. `carry` is called at the last instant, so that it misses no signal. */
export type Ending = { output: unknown } | { nextInput?: unknown; carry(): Partial<Carried> };
