import { ConfigurationError } from '@perdure/sdk/client';
import {
  check,
  type Backend,
  pack,
  raceAbort,
  type RunAddress,
  type RunOrigin,
  unpack,
} from '@perdure/sdk/internal';
import type { CapturedRun, Redact } from './captured-run.js';
import { readRun } from './read-run.js';
import type { RunStore } from './run-store.js';

export interface CaptureOptions {
  variant: string;
  /** `false` stores whole even the runs of a task queue that other workers redact. */
  redact?: Redact | false;
}

/** The time limit to read one run and pass it through `redact`. */
export const CAPTURE_TIMEOUT_MS = 60_000;

/** Takes a finished run from history into the database, for a worker and for a backfill alike. */
export class Capturer {
  readonly #marked = new WeakSet<Backend>();

  constructor(
    readonly store: RunStore,
    readonly options: CaptureOptions,
  ) {}

  /** Throws `ConfigurationError` where it would store whole, by mistake, the runs that others redact. */
  async assertAllowed(backend: Backend): Promise<void> {
    const { redact } = this.options;
    const { namespace, taskQueue } = backend.settings;
    if (redact && !this.#marked.has(backend)) {
      await this.store.markRedacted(namespace, taskQueue);
      this.#marked.add(backend);
    }
    if (redact !== undefined || !(await this.store.isRedacted(namespace, taskQueue))) return;
    throw new ConfigurationError(
      `The runs of "${taskQueue}" have been captured with a redact hook, and this would store them whole. ` +
        'Give it the same hook (redact, or --redact <file>), or say that you mean it (redact: false, or --no-redact).',
    );
  }

  /** Returns whether it stored anything. */
  async capture(
    backend: Backend,
    address: RunAddress,
    signal: AbortSignal,
    origin?: RunOrigin,
  ): Promise<boolean> {
    const { variant, redact } = this.options;
    const { namespace } = backend.settings;
    await this.assertAllowed(backend);
    const read = await readRun(backend, address, signal, origin);
    if (!read) return false;
    const identity = { namespace, id: read.id, startedAt: read.startedAt, finishedAt: read.finishedAt };
    const run = redact ? await redacted({ ...read, variant }, redact, signal) : { ...read, variant };
    return run !== null && this.store.save(identity, run);
  }
}

async function redacted(run: CapturedRun, redact: Redact, signal: AbortSignal): Promise<CapturedRun | null> {
  // A copy, since the values belong to a history that this process's viewers share.
  const result = await raceAbort(Promise.resolve(redact(unpack(pack(run, 'A run')) as CapturedRun)), signal);
  if (result !== null) check.assertInput('what redact() returned', runCheck, result);
  return result;
}

const runCheck: check.Check = (value) => {
  if (check.record(value)[0]) return [{ path: '', message: 'must be the run, or null to store nothing' }];
  const { id, definition, variant, status, steps } = value as CapturedRun;
  const checks = {
    id: check.text,
    definition: check.text,
    variant: check.name,
    status: check.name,
    steps: check.listOf(check.record),
  };
  return check.shape(checks, Object.keys(checks))({ id, definition, variant, status, steps });
};
