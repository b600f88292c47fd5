import { randomUUID } from 'node:crypto';
import { type Client as TemporalClient, WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { type Link, openLink } from '../connection/link.js';
import { assertOptions, resolveSettings, type Settings, settingChecks } from '../connection/settings.js';
import { agentInputCheck } from '../protocol/agent-io.js';
import * as check from '../protocol/checks.js';
import { InvalidInputError, RunConflictError } from '../protocol/errors.js';
import { parseStepId } from '../protocol/ids.js';
import { toRecord } from '../protocol/records.js';
import type { Envelope } from '../protocol/run-records.js';
import { validate } from '../protocol/schema.js';
import type { Budget } from '../protocol/usage.js';
import { packPlain } from '../protocol/values.js';
import type { Unchecked } from '../protocol/values.js';
import type { Definition, InputOf, OutputOf } from '../workflow/definition.js';
import { type ListOptions, listRuns, type RunSummary } from './list-runs.js';
import { PickupWatch } from './pickup-watch.js';
import { RunHandle } from './run-handle.js';
import { typedErrors } from './typed-errors.js';

export interface ClientOptions extends Settings {
  /** Passed on to Temporal's client. Workers need the same `dataConverter`. */
  temporal?: { dataConverter?: DataConverter };
}

export type StartOptions<Input = unknown> = {
  /** Starting the same id again attaches to that run, open or closed. By default a new one is made. */
  id?: string;
  taskQueue?: string;
  /** Holds together with the definition's own. */
  budget?: Budget;
  /** Handed to tools and factories, in children too. An agent's input may name it instead. */
  userId?: string;
} & (undefined extends Input ? { input?: Input } : { input: Input });

type StartArguments<Input> = undefined extends Input
  ? [options?: StartOptions<Input>]
  : [options: StartOptions<Input>];

export const runIdCheck = check.must(
  'a name of 1 to 200 characters that does not end in "~" and digits, as the ids of children do',
  (value) => check.name(value).length === 0 && !parseStepId(value as string),
);

const startCheck = check.shape({
  input: check.anything,
  id: runIdCheck,
  taskQueue: check.name,
  budget: check.budget,
  userId: check.text,
});

/** Starts, watches and steers runs. It needs no worker in its process. */
export class Client {
  readonly #link: Link;
  readonly #starter: TemporalClient;
  readonly #pickupWatch: PickupWatch;
  readonly #release: () => Promise<void>;

  /** @internal Use `createClient()`. A `starter` on the worker's connection hands it the first task directly. */
  constructor(link: Link, { starter = link.temporal, release = link.close } = {}) {
    this.#link = link;
    this.#starter = starter;
    this.#release = release;
    this.#pickupWatch = new PickupWatch(link);
  }

  /** Starts a workflow or an agent. Input that fails its schema throws here, and starts nothing. */
  async start<Target extends Definition | string>(
    definition: Target,
    ...[options]: StartArguments<InputOf<Target>>
  ): Promise<RunHandle<OutputOf<Target>>> {
    const target: Definition | string = definition;
    if (typeof target === 'string') return this.startWorkflow(target, options);
    const subject = `${target?.kind} "${target?.name}"`;
    if (target?.kind === 'agent') check.assertInput(subject, agentInputCheck, options?.input);
    else if (target?.input) {
      const { issues } = await validate(target.input, options?.input);
      if (issues) throw new InvalidInputError(subject, issues);
    }
    return this.startWorkflow(target?.name, options);
  }

  /** Starts any workflow or agent by its name. */
  async startWorkflow<Output = Unchecked>(
    name: string,
    options: StartOptions = {},
  ): Promise<RunHandle<Output>> {
    check.assertInput('the definition to start', check.name, name);
    check.assertInput(`starting "${name}"`, startCheck, options);
    const { settings, payloads, source } = this.#link;
    const {
      id = `${name.slice(0, 100)}-${randomUUID()}`,
      taskQueue = settings.taskQueue,
      budget,
      userId,
    } = options;
    const subject = `The input of "${name}"`;
    const input = packPlain(options.input, subject);
    await payloads.assertFits(input, subject);
    try {
      const { firstExecutionRunId: executionId } = await typedErrors(id, () =>
        this.#starter.workflow.start(name, {
          workflowId: id,
          taskQueue,
          args: budget || userId ? [input, toRecord<Envelope>({ budget, userId })] : [input],
          workflowIdReusePolicy: 'REJECT_DUPLICATE',
          requestEagerStart: this.#starter !== this.#link.temporal,
        }),
      );
      this.#pickupWatch.expect({ workflowId: id, executionId }, taskQueue);
    } catch (error) {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
      const existing = await source.latest(id);
      if (existing.name !== name) throw new RunConflictError(id, existing.name);
    }
    return new RunHandle(this.#link, id, true);
  }

  /** A handle for any run, a child too. Whether it exists shows on first use. */
  getHandle<Output = Unchecked>(id: string): RunHandle<Output> {
    check.assertInput(
      'getHandle()',
      check.must("a run's id", (value) => typeof value === 'string' && value !== ''),
      id,
    );
    return new RunHandle(this.#link, id, false);
  }

  /** The top-level runs of the task queue: open ones first, then the newest. The list lags by a moment. */
  list(options?: ListOptions): AsyncIterable<RunSummary> {
    return listRuns(this.#link, options);
  }

  /** Lets go of the connection. Runs go on. */
  async close(): Promise<void> {
    this.#pickupWatch.close();
    await this.#release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Connects to Temporal. Throws `ConnectionError` within seconds if it cannot. */
export async function createClient(options: ClientOptions = {}): Promise<Client> {
  assertOptions('createClient()', { ...settingChecks, temporal: check.record }, options);
  return new Client(await openLink(resolveSettings(options), options.temporal?.dataConverter));
}
