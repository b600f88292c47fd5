import {
  IS_REHEARSAL,
  NAMES_IN_FILE,
  SEALS_FAILURES,
  WORKER_INFO,
  type WorkerInfo,
} from '../../protocol/util/sandbox.js';
import type { BundleContents } from '../../workflow/entry/dispatcher.js';

/**
 * For its call-stack query, Temporal takes and source-maps a stack trace of every promise that workflow code
 * makes, which is most of a workflow task's time. It has no option for that, and gets its `Error` through
 * `Promise.constructor`. This makes that return an `Error` with no stack. Any other use goes to `Function`, as before.
 */
export const NO_PROMISE_STACKS =
  "{const known={'return globalThis.Error':()=>Object," +
  "'return globalThis.__TEMPORAL_ACTIVATOR__':()=>globalThis.__TEMPORAL_ACTIVATOR__};" +
  "Object.defineProperty(Promise,'constructor',{value:(...source)=>known[source[0]]??Function(...source)});}";

/** What a worker's sandbox runs before its bundle. It is less than a line, so the source map holds. */
export function preludeOf(
  { definitions, plainWorkflows }: BundleContents,
  worker: {
    encrypts: boolean;
    rehearses: boolean;
    keepsCallStacks: boolean;
    info?: WorkerInfo;
  },
): string {
  const names = [
    ...definitions.flatMap(({ kind, name }) => (kind === 'agent' ? [] : name)),
    ...plainWorkflows,
  ];
  return [
    `globalThis.${NAMES_IN_FILE}=${JSON.stringify(names)};`,
    worker.info && `globalThis.${WORKER_INFO}=${JSON.stringify(worker.info)};`,
    worker.encrypts && `globalThis.${SEALS_FAILURES}=true;`,
    worker.rehearses && `globalThis.${IS_REHEARSAL}=true;`,
    !worker.keepsCallStacks && NO_PROMISE_STACKS,
  ]
    .filter(Boolean)
    .join('');
}
