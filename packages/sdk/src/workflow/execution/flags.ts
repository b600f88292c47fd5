import { patched, workflowInfo } from '@temporalio/workflow';

/**
 * Every place where the engine can issue other commands than it did before. A run that is open must replay
 * with the commands that it recorded, so the new behaviour goes behind a flag, and the old one stays.
 *
 * Add a flag with its reason and its release. Never rename or remove one: histories hold its name.
 * A flag is decided `once` for an execution, or anew `each-time` that it is asked for.
 */
const FLAGS = {
  // These depend on a payload's size. A deploy that rewords a prompt changes sizes, and must not change commands.

  /** Since 0.1.0. Ends the workflow task before a command that would make it too large. */
  pause: 'each-time',
  /** Since 0.1.0. Wipes each fact from the memo again. 0.1.0 turned it on only at the first large fact. */
  clear: 'each-time',
  /** Since 0.1.0. Asks the worker for the size of a payload that might not fit. */
  measure: 'each-time',
  /** Since 0.1.0. Runs a local tool as an ordinary activity, because its input is large or its worker lacks it. */
  remote: 'each-time',

  // These depend on a limit of the server.

  /** Since 0.2.0. Asks the worker to keep a fact that might not fit in the memo. */
  keep: 'each-time',
  /** Since 0.2.0. Fails a step in place of a command with an id that the server would refuse for ever. */
  'long-id': 'each-time',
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
