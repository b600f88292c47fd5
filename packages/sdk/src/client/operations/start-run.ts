import { randomUUID } from 'node:crypto';
import { type Client as TemporalClient, WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import type { SearchAttributePair } from '@temporalio/common';
import type { Backend } from '../../backend/backend.js';
import { assertIdFits } from '../../backend/namespace-limits.js';
import type { PayloadPipeline } from '../../connection/payload-codec.js';
import type { ExecutionAddress, HistoryReader } from '../../history/index.js';
import { activeTrace } from '../../observability/tracing.js';
import { agentInputCheck } from '../../protocol/api/agent-io.js';
import { attributesCheck, type SearchAttributes } from '../../protocol/api/search-attributes.js';
import { type Budget, InvalidInputError, RunConflictError } from '../../protocol/errors/index.js';
import { hostPrefixOf } from '../../protocol/stored/ids.js';
import { packPlain } from '../../protocol/stored/pack.js';
import { toRecord } from '../../protocol/stored/records.js';
import type { Envelope } from '../../protocol/stored/run-records.js';
import { signalNameCheck } from '../../protocol/stored/signals.js';
import * as check from '../../protocol/util/checks.js';
import { type Duration, optionalMilliseconds, toMilliseconds } from '../../protocol/util/duration.js';
import { unlessNotFound } from '../../protocol/util/not-found.js';
import { validate } from '../../protocol/util/schema.js';
import { fieldsOf } from '../../protocol/util/values.js';
import type { Definition } from '../../workflow/define/definition.js';
import { typedAttributes } from './search-attributes.js';
import { sendSignal } from './steer.js';
import { typedErrors } from './typed-errors.js';

/** What a run is started with, by `client.start()` or by a schedule. */
export type RunOptions<Input = unknown> = {
  taskQueue?: string;
  /** It applies together with the definition's own budget. */
  budget?: Budget;
  /** Handed to tools and factories, in children too. An agent's input may name it instead. */
  userId?: string;
  /** After so long the tree is stopped, `finally` blocks run, and the run fails with `RunTimeoutError`. */
  timeout?: Duration;
  /** For `client.list()`. The server must know each name. */
  searchAttributes?: SearchAttributes;
} & (undefined extends Input ? { input?: Input } : { input: Input });

export type StartOptions<Input = unknown> = RunOptions<Input> & {
  /** Starting the same id again attaches to that run, open or closed. By default a new one is made. */
  id?: string;
  /** Makes it a turn of that session, as `session.send()` does. `id` is then the message's id. */
  sessionId?: string;
  /** Sent with the start, or to the open run of that id. A closed one throws `RunStatusError`. */
  signal?: { name: string; payload?: unknown };
};

/** A run as Temporal's client takes it. */
interface PreparedRun {
  taskQueue: string;
  args: unknown[];
  typedSearchAttributes: SearchAttributePair[];
  workflowExecutionTimeout?: number;
}

/** Longer than a run may spend on its clean-up. */
const TIMEOUT_GRACE_MS = 15 * 60_000;

const runIdCheck = check.must(
  'a name of 1 to 200 characters that does not end like the id of a child or a turn ("~1", "~t1"), ' +
    'nor start with "session:", "service:", "role:" or "channel:"',
  (value) =>
    check.name(value).length === 0 && !hostPrefixOf(value as string) && !/~t?\d+$/.test(value as string),
);

export function durationOfAtLeast(minimum: string): check.Check {
  return check.must(
    `a duration of at least ${minimum}, as milliseconds or text such as '30s'`,
    (value) =>
      check.duration(value).length === 0 &&
      toMilliseconds(value as Duration, '') >= toMilliseconds(minimum, ''),
  );
}

export const runChecks: Record<keyof RunOptions, check.Check> = {
  input: check.anything,
  taskQueue: check.name,
  budget: check.budget,
  userId: check.text,
  timeout: durationOfAtLeast('1ms'),
  searchAttributes: attributesCheck,
};

const notInSession = check.must('left out when there is a sessionId', () => false);
const signalCheck = check.shape({ name: signalNameCheck, payload: check.anything }, ['name']);

export const startCheck: check.Check = (options) =>
  check.shape({
    ...runChecks,
    id: runIdCheck,
    sessionId: check.name,
    signal: signalCheck,
    ...(fieldsOf(options).sessionId !== undefined && {
      timeout: notInSession,
      searchAttributes: notInSession,
      signal: notInSession,
    }),
  })(options);

/** Returns the name to start, once the input has passed the definition's schema. */
export async function nameToStart(target: Definition | string, input: unknown): Promise<string> {
  if (typeof target === 'string') return target;
  const subject = `${target?.kind} "${target?.name}"`;
  if (target?.kind === 'agent') check.assertInput(subject, agentInputCheck, input);
  else if (target?.input) {
    const { issues } = await validate(target.input, input);
    if (issues) throw new InvalidInputError(subject, issues);
  }
  return target?.name;
}

/** The run keeps its own timeout. Temporal's later one ends a run that no worker can. */
export function executionTimeoutOf({ timeoutMs }: Envelope): number | undefined {
  return timeoutMs && timeoutMs + TIMEOUT_GRACE_MS;
}

export async function prepareRun(
  backend: Backend,
  name: string,
  options: RunOptions,
  trace?: Envelope['trace'],
): Promise<PreparedRun> {
  const { taskQueue = backend.settings.taskQueue, budget, userId } = options;
  const envelope = { budget, userId, trace, timeoutMs: optionalMilliseconds(options.timeout, 'timeout') };
  const input = await packToFit(backend.payloads, options.input, `The input of "${name}"`);
  return {
    taskQueue,
    args: Object.values(envelope).some(Boolean) ? [input, toRecord<Envelope>(envelope)] : [input],
    typedSearchAttributes: await typedAttributes(backend, options.searchAttributes),
    workflowExecutionTimeout: executionTimeoutOf(envelope),
  };
}

/** Starts a run unless its id is taken. `onStart` hears of an execution that may need a worker. */
export async function startRun(
  backend: Backend,
  starter: TemporalClient,
  name: string,
  options: StartOptions,
  onStart: (execution: ExecutionAddress, taskQueue: string) => void,
): Promise<string> {
  const { id = `${name.slice(0, 100)}-${randomUUID()}`, signal } = options;
  await assertIdFits(backend, id);
  const prepared = await prepareRun(backend, name, options, activeTrace());
  const request = { ...prepared, workflowId: id, workflowIdReusePolicy: 'REJECT_DUPLICATE' as const };
  const payload =
    signal && (await packToFit(backend.payloads, signal.payload, `The payload of signal "${signal.name}"`));

  async function start(): Promise<string> {
    if (!signal) {
      const requestEagerStart = starter !== backend.temporal;
      return (await starter.workflow.start(name, { ...request, requestEagerStart })).firstExecutionRunId;
    }
    const withSignal = { ...request, signal: signal.name, signalArgs: [payload] };
    return (await backend.temporal.workflow.signalWithStart(name, withSignal)).signaledRunId;
  }

  // Temporal would signal whatever run has the id.
  if (signal && options.id !== undefined)
    await unlessNotFound(assertSameDefinition(backend.history, id, name));
  try {
    onStart({ workflowId: id, executionId: await typedErrors(id, start) }, prepared.taskQueue);
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
    await assertSameDefinition(backend.history, id, name);
    // The run is closed, so this throws, unless a retry has opened it meanwhile.
    if (signal) await sendSignal(backend, { workflowId: id }, 'signal', signal.name, payload);
  }
  return id;
}

/** Throws `RunConflictError` if the id is taken by another definition. */
export async function assertSameDefinition(history: HistoryReader, id: string, name: string): Promise<void> {
  const existing = await history.latest(id);
  if (existing.name !== name) throw new RunConflictError(id, existing.name);
}

async function packToFit(payloads: PayloadPipeline, value: unknown, subject: string): Promise<unknown> {
  const packed = packPlain(value, subject);
  await payloads.assertFits(packed, subject);
  return packed;
}
