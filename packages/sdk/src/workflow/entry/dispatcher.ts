import { workflowInfo } from '@temporalio/workflow';
import { NAMES_IN_FILE } from '../../protocol/util/sandbox.js';
import { collecting } from '../define/collector.js';
import type { Definition } from '../define/definition.js';
import type { ServiceDefinition } from '../define/service.js';
import { shareRandomStorage } from '../execution/random.js';
import { failIfTimedOut } from '../run/run-timeout.js';
import { execute } from './execute.js';

/** What the worker learns of the workflows file at start-up. */
export interface BundleContents {
  definitions: (Definition | ServiceDefinition)[];
  /** The exported functions, each of which Temporal runs as a plain workflow. */
  plainWorkflows: string[];
}

/**
 * The module that Temporal takes workflows from. Exported functions stay plain workflows; every other
 * workflow type goes to the default export, which looks it up by the definition's name.
 */
export function createWorkflowsModule(load: () => object): Record<string | symbol, unknown> {
  shareRandomStorage();
  // Each run loads the file anew, with all that it imports. An agent has no use for it, being data.
  const inFile = (globalThis as { [NAMES_IN_FILE]?: string[] })[NAMES_IN_FILE];
  const { loaded, defined } = collecting(
    inFile?.includes(workflowInfo().workflowType) === false ? () => ({}) : load,
  );
  const definitions = defined as BundleContents['definitions'];
  const functions = Object.entries(loaded).filter(([, value]) => typeof value === 'function');

  // With no prototype, a definition may be called `toString` or `constructor`.
  return Object.assign(Object.create(null), Object.fromEntries(functions), {
    default(input: unknown, envelope: unknown): Promise<unknown> {
      const { workflowType } = workflowInfo();
      const definition = definitions.find(({ name }) => name === workflowType);
      return failIfTimedOut(envelope, execute(definition, input, envelope));
    },
    [Symbol.for('perdure.contents')]: {
      definitions,
      plainWorkflows: functions.map(([name]) => name),
    } satisfies BundleContents,
  });
}
