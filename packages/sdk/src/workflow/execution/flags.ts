import { patched, workflowInfo } from '@temporalio/workflow';

/**
 * Every place where the engine can issue other commands than it did before. A run that is open must replay
 * with the commands that it recorded, so the new behaviour goes behind a flag, and the old one stays.
 *
 * Add a flag with its reason and its release. Never rename or remove one: histories hold its name.
 * A flag is decided `once` for an execution, or anew `each-time` that it is asked for.
 */
const FLAGS = {
  // These four depend on a payload's size. A deploy that rewords a prompt changes sizes, and must not change commands.

  /** Since 0.1.0. Ends the workflow task before a command that would make it too large. */
  pause: 'each-time',
  /** Since 0.1.0. Removes each fact from the memo again, from the first large one on. */
  clear: 'each-time',
  /** Since 0.1.0. Asks the worker for the size of a payload that might not fit. */
  measure: 'each-time',
  /** Since 0.1.0. Runs a local tool as an ordinary activity, because its input is large. */
  remote: 'each-time',
} satisfies Record<string, 'once' | 'each-time'>;

export type Flag = keyof typeof FLAGS;

/** The flags of one execution. Only a flag that is on is written to history, so an unused one costs nothing. */
export class Flags {
  readonly #counts = new Map<Flag, number>();

  /** Returns `isWanted` the first time, and on replay what it returned then. */
  isOn(flag: Flag, isWanted = true): boolean {
    const count = (this.#counts.get(flag) ?? 0) + 1;
    this.#counts.set(flag, count);
    const id = FLAGS[flag] === 'each-time' ? `perdure.${flag}.${count}` : `perdure.${flag}`;
    return (isWanted || workflowInfo().unsafe.isReplaying) && patched(id);
  }
}
