// The globals that a worker sets in its sandbox, and what else the two agree on.

import type { IdLimits } from './limits.js';

/** Set with encryption. */
export const SEALS_FAILURES = '__PERDURE_SEALS_FAILURES__';

/** Set by the worker of an experiment. */
export const IS_REHEARSAL = '__PERDURE_IS_REHEARSAL__';

/** The workflow types whose code is in the workflows file. Where it is not set, any may be. */
export const NAMES_IN_FILE = '__PERDURE_NAMES_IN_FILE__';

/** The name of the Temporal sink by which workflow code tells its worker that a run or a turn is ending. */
export const RUN_END_SINK = '__perdure';

const NODE_GLOBALS =
  /^(fetch|process|require|Buffer|crypto|structuredClone|setInterval|setImmediate|__dirname) is not/;

/** The remedy, with a space before it, for an error that comes of using Node in workflow code. Otherwise empty. */
export function sandboxHint({ name, message }: Pick<Error, 'name' | 'message'>): string {
  return name === 'ReferenceError' && NODE_GLOBALS.test(message)
    ? ' Workflow code runs in a sandbox with no Node globals: use them in a tool.'
    : '';
}

/** Starts the names of the task queues of an experiment's workers. */
export const REHEARSAL_PREFIX = 'perdure-eval.';

/** Holds a `WorkerInfo`. A replay outside a worker has none. */
export const WORKER_INFO = '__PERDURE_WORKER__';

/** It differs between workers, so it may decide a command only through a replay flag. */
export interface WorkerInfo extends IdLimits {
  /** A fact of up to this size fits in the memo, whatever the codecs do with it. */
  factBytes: number;
  /** The worker's `handOverTime`. */
  handOverMs: number;
  models: string[];
}
