import { signalNameCheck } from '../../protocol/stored/signals.js';
import { assertDefinition } from '../../protocol/util/checks.js';

export interface Query<Result = unknown, Argument = void> {
  readonly name: string;
  /** Never set: it only carries the types. */
  readonly answer?: (argument: Argument) => Result;
}

/** Names a question that a run answers from its memory, with the types that `ctx.onQuery` and `run.query` share. */
export function query<Result, Argument = void>(name: string): Query<Result, Argument> {
  assertDefinition(`The query "${String(name)}"`, signalNameCheck, name);
  return { name };
}
