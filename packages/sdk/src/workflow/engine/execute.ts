import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  continueAsNew,
  ContinueAsNew,
  sleep,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import { type AgentInput, agentInputCheck } from '../../protocol/agent-io.js';
import { assertInput } from '../../protocol/checks.js';
import { toErrorRecord } from '../../protocol/error-record.js';
import { InvalidInputError } from '../../protocol/errors.js';
import { failureMessage } from '../../protocol/failures.js';
import { maybeRecord, toRecord } from '../../protocol/records.js';
import type {
  AgentCheckpoint,
  AgentRef,
  ChildResult,
  Envelope,
  RunFailure,
} from '../../protocol/run-records.js';
import { validate } from '../../protocol/schema.js';
import { packPlain, unpack } from '../../protocol/values.js';
import { AgentLoop } from '../agent/agent-loop.js';
import type { WorkflowDefinition } from '../define-workflow.js';
import { createContext } from './create-context.js';
import { withSeededRandom } from './random.js';
import { Run } from './run.js';

/** How long a cancelled run may spend on its clean-up. */
const CLEAN_UP_TIMEOUT = '10m';

type Ending =
  | { output: unknown }
  | { error: unknown }
  | { nextInput?: unknown; checkpoint?: AgentCheckpoint };

/** Is no Temporal failure, so it fails only the workflow task: the run waits for a fixed worker. */
class DefinitionMissingError extends Error {
  override name = 'DefinitionMissingError';
}

/** One execution, from its arguments to its result. `workflow` is the bundle's definition, if it has one. */
export async function execute(
  workflow: WorkflowDefinition | undefined,
  packedInput: unknown,
  packedEnvelope: unknown,
): Promise<unknown> {
  const run = new Run(maybeRecord<Envelope>(packedEnvelope) ?? {});
  const cancelled = CancellationScope.current().cancelRequested.catch(() => run.cancel());

  return CancellationScope.nonCancellable(async () => {
    const overdue = cancelled.then(() => sleep(CLEAN_UP_TIMEOUT, { summary: 'Time to clean up' }));
    const givenUp = Promise.race([overdue, run.abandoned]).then(() => ({ output: undefined }));
    const ending = await Promise.race([perform(run, workflow, packedInput).catch(asEnding), givenUp]);
    await run.close();
    try {
      return await end(run, ending);
    } catch (error) {
      if (error instanceof ContinueAsNew) throw error;
      await run.topics.linger();
      await run.topics.detach();
      throw run.isCancelled ? new CancelledFailure('The run was cancelled.') : toFailure(run, error);
    }
  });
}

async function perform(
  run: Run,
  workflow: WorkflowDefinition | undefined,
  packedInput: unknown,
): Promise<Ending> {
  const name = workflowInfo().workflowType;
  const input = unpack(packedInput);
  const { carried } = run.envelope;
  const checkpoint = carried?.checkpoint;
  const { userId } = Object(input) as AgentInput;
  if (!workflow && typeof userId === 'string') run.userId = userId;

  const wasWorkflow = carried && !carried.journal && !checkpoint;
  const isKnown = checkpoint ? checkpoint.agent : workflow || wasWorkflow;
  const seed = carried?.journal?.seed || uuid4();
  const beginning = await run.worker.ask('begin', {
    name,
    seed,
    agent: isKnown ? undefined : refOf(run, name),
  });
  run.seed = beginning.seed;
  run.modelQueues = beginning.modelQueues;

  // From here on only the recorded answer decides, whatever this worker's bundle holds.
  const agent = beginning.agent ?? checkpoint?.agent;
  if (agent) {
    if (!checkpoint) assertInput(`agent "${name}"`, agentInputCheck, input);
    run.userId = agent.ref.context.userId;
    run.ledger.limitTo(agent.budget);
    return new AgentLoop(run, agent, input).go();
  }
  if (!workflow) {
    throw new DefinitionMissingError(
      `Run "${run.id}" is under way, and this worker has no workflow "${name}". Deploy a worker that has it.`,
    );
  }
  return performWorkflow(run, workflow, input);
}

async function performWorkflow(run: Run, workflow: WorkflowDefinition, given: unknown): Promise<Ending> {
  const verdict = workflow.input ? await validate(workflow.input, given) : { value: given };
  if (verdict.issues) throw new InvalidInputError(`workflow "${workflow.name}"`, verdict.issues);
  run.ledger.limitTo(workflow.budget);
  return new Promise((resolve, reject) => {
    const ctx = createContext(run, verdict.value, (nextInput) => resolve({ nextInput }));
    withSeededRandom(run.seed, async () => resolve({ output: await workflow.run(ctx) })).catch(reject);
  });
}

function refOf({ id: runId, userId, envelope: { parent } }: Run, name: string): AgentRef {
  return (
    parent?.agent ?? {
      type: name,
      path: [],
      context: { runId, sessionId: parent?.sessionId ?? runId, userId },
    }
  );
}

function asEnding(error: unknown): Ending {
  if (error instanceof DefinitionMissingError) throw error;
  return { error };
}

async function end(run: Run, ending: Ending): Promise<unknown> {
  if ('error' in ending) throw ending.error;
  await run.steering.untilResumed();
  const name = workflowInfo().workflowType;

  if ('output' in ending) {
    const subject = `The result of "${name}"`;
    const { output } = ending;
    const result = run.envelope.parent
      ? toRecord<ChildResult>({ output, spend: run.ledger.spend }, subject)
      : packPlain(output, subject);
    await run.outbox.turn(await run.outbox.fit([result], subject));
    await run.topics.linger();
    await run.topics.detach();
    if (run.isCancelled) throw new CancelledFailure('The run was cancelled.');
    return result;
  }

  const subject = `What "${name}" carries into its next execution`;
  const args = (): unknown[] => [
    packPlain(ending.nextInput, subject),
    toRecord<Envelope>({
      ...run.envelope,
      userId: run.userId,
      carried: { ...run.carry(), checkpoint: ending.checkpoint },
    }),
  ];
  await run.outbox.turn(await run.outbox.fit(args(), subject));
  await run.topics.detach();
  if (run.isCancelled) throw new CancelledFailure('The run was cancelled.');
  // Made anew, with nothing awaited in between, so that no signal is left behind.
  return continueAsNew(...args());
}

function toFailure(run: Run, thrown: unknown): ApplicationFailure {
  const error = toErrorRecord(thrown);
  const details = toRecord<RunFailure>({
    error,
    spend: run.ledger.spend,
    failedStep: run.failedStepOf(thrown),
  });
  const type = failureMessage(error.name);
  const failure = ApplicationFailure.create({
    message: failureMessage(error.message),
    type,
    details: [details],
  });
  failure.stack = failureMessage(error.stack ?? '');
  return failure;
}
