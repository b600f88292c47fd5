import { digest } from '../../protocol/util/digest.js';

/** The names under which a later try recognises what a run did, and the step that failed it. */
export class StepKeys {
  readonly #occurrences = new Map<string, number>();
  readonly #thrownBy = new WeakMap<object, string>();

  /** Tells apart equal things that a run does, by how often it has done them. */
  next(packed: unknown): string {
    const hash = digest(JSON.stringify(packed));
    const occurrence = (this.#occurrences.get(hash) ?? 0) + 1;
    this.#occurrences.set(hash, occurrence);
    return `${hash}.${occurrence}`;
  }

  /** For code that runs again from its start. */
  rewind(): void {
    this.#occurrences.clear();
  }

  /** Notes which step threw an error, and gives the error. */
  blame(error: unknown, key: string): unknown {
    if (typeof error === 'object' && error !== null) this.#thrownBy.set(error, key);
    return error;
  }

  /** The key of the step that threw this error, or one of its causes. */
  blamedFor(thrown: unknown, causesLeft = 5): string | undefined {
    if (typeof thrown !== 'object' || thrown === null || causesLeft < 0) return undefined;
    return this.#thrownBy.get(thrown) ?? this.blamedFor((thrown as Error).cause, causesLeft - 1);
  }
}
