import { SEALS_FAILURES } from '../../protocol/failures.js';
import { IS_REHEARSAL } from '../../protocol/questions.js';

/**
 * For its call-stack query, Temporal takes and source-maps a stack trace of every promise that workflow code
 * makes, which is most of a workflow task's time. It has no option for that, and gets its `Error` through
 * `Promise.constructor`. So that gives one with no stack. Any other use goes to `Function`, as before.
 */
const NO_PROMISE_STACKS =
  "{const known={'return globalThis.Error':()=>Object," +
  "'return globalThis.__TEMPORAL_ACTIVATOR__':()=>globalThis.__TEMPORAL_ACTIVATOR__};" +
  "Object.defineProperty(Promise,'constructor',{value:(...source)=>known[source[0]]??Function(...source)});}";

/** What a worker's sandbox runs before its bundle. It is less than a line, so the source map holds. */
export function preludeOf(worker: {
  encrypts: boolean;
  rehearses: boolean;
  keepsCallStacks: boolean;
}): string {
  return [
    worker.encrypts && `globalThis.${SEALS_FAILURES}=true;`,
    worker.rehearses && `globalThis.${IS_REHEARSAL}=true;`,
    !worker.keepsCallStacks && NO_PROMISE_STACKS,
  ]
    .filter(Boolean)
    .join('');
}
