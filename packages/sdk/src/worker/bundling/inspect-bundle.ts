import assert from 'node:assert';
import { AsyncLocalStorage } from 'node:async_hooks';
import { createContext, runInContext } from 'node:vm';
import { BundleError } from '../../protocol/errors/index.js';
import { fromErrorRecord, messageOf, toErrorRecord } from '../../protocol/stored/error-record.js';
import { sandboxHint } from '../../protocol/util/sandbox.js';
import type { BundleContents } from '../../workflow/entry/dispatcher.js';
import { MAP_COMMENT } from './prebuilt-engine.js';

const LOAD_TIMEOUT_MS = 30_000;

/**
 * Loads a bundle outside any run, to get its definitions. The worker checks them at start-up, and reads
 * agents and their schemas from them, so that the sandbox needs only what a run has recorded.
 */
export function inspectBundle(code: string): BundleContents {
  // What Temporal's sandbox offers, so that a file which loads here loads there too.
  const globals = {
    URL,
    URLSearchParams,
    TextEncoder,
    TextDecoder,
    AbortController,
    AsyncLocalStorage,
    assert,
    console,
  };
  const context = createContext({ ...globals, __webpack_module_cache__: {} });
  const run = (script: string): unknown =>
    runInContext(script, context, { timeout: LOAD_TIMEOUT_MS, displayErrors: false });
  try {
    // The bundle replaces the clock and the random numbers with a run's, and there is no run here.
    const restore = run(
      '((date, random) => () => { Date = date; Math.random = random; })(Date, Math.random)',
    ) as () => void;
    run(code.slice(0, code.lastIndexOf(MAP_COMMENT)));
    restore();
    return run('__TEMPORAL__.importWorkflows()[Symbol.for("perdure.contents")]') as BundleContents;
  } catch (cause) {
    const record = toErrorRecord(cause);
    if (record.name === 'DefinitionError') throw fromErrorRecord({ ...record, stack: undefined });
    throw new BundleError(
      `The workflows file throws when it is loaded: ${messageOf(cause)}.${sandboxHint(record)}`,
      { cause },
    );
  }
}
