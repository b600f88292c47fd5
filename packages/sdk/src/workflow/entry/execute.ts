import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  continueAsNew,
  ContinueAsNew,
} from '@temporalio/workflow';
import { DefinitionError } from '../../protocol/errors/index.js';
import { toErrorRecord } from '../../protocol/stored/error-record.js';
import { failureMessage } from '../../protocol/stored/failures.js';
import { packPlain, unpack } from '../../protocol/stored/pack.js';
import { maybeRecord, toRecord } from '../../protocol/stored/records.js';
import type { ChildResult, Envelope, RunFailure } from '../../protocol/stored/run-records.js';
import { editsOf } from '../../protocol/stored/state-edits.js';
import type { Definition } from '../define/definition.js';
import type { ServiceDefinition } from '../define/service.js';
import { announceEnd } from '../execution/announce-end.js';
import { Execution } from '../execution/execution.js';
import { hostChannel } from '../hosts/channel.js';
import { hostService } from '../hosts/service.js';
import { hostSession } from '../hosts/session.js';
import type { Ending } from '../run/ending.js';
import { Run } from '../run/run.js';
import { performRun } from './perform-run.js';

/** One execution, from its arguments to its result. `definition` is the bundle's, if it has one. */
export async function execute(
  definition: Definition | ServiceDefinition | undefined,
  packedInput: unknown,
  packedEnvelope: unknown,
): Promise<unknown> {
  const envelope = maybeRecord<Envelope>(packedEnvelope) ?? {};
  const { budget, userId, trace, parent, carried } = envelope;
  const execution = new Execution(envelope);
  const run = new Run(execution, {
    id: execution.workflowId,
    sessionId: parent?.sessionId,
    userId,
    trace,
    state: carried && 'state' in carried ? carried.state : parent?.state,
    waiters: parent?.waiters,
    budget,
    spend: carried?.spend,
    journal: carried?.journal,
    interrupted: carried?.interrupted,
    unattended: carried?.unattended,
  });
  void CancellationScope.current().cancelRequested.catch(() => run.cancel());

  return CancellationScope.nonCancellable(async () => {
    const ending = await run.perform(async () => dispatch(run, definition, unpack(packedInput)));
    try {
      if ('error' in ending) throw ending.error;
      await run.lifecycle.untilResumed();
      return await ('output' in ending ? complete(run, ending.output) : rollOver(run, ending));
    } catch (error) {
      if (error instanceof ContinueAsNew) throw error;
      await execution.topics.linger();
      await execution.topics.detach();
      if (!envelope.host) announceEnd(run.id);
      throw run.isCancelled ? new CancelledFailure('The run was cancelled.') : toFailure(run, error);
    }
  });
}

function dispatch(
  run: Run,
  definition: Definition | ServiceDefinition | undefined,
  input: unknown,
): Promise<Ending> {
  const { host } = run.execution.envelope;
  const service = definition?.kind === 'service' ? definition : undefined;
  if (host?.kind === 'session') return hostSession(run);
  if (host?.kind === 'channel') return hostChannel(run, host.topic);
  if (host) return hostService(run, service, input);
  if (service) throw new DefinitionError(`"${service.name}" is a service. Reach it with connect().`);
  return performRun(run, definition as Definition | undefined, input);
}

async function complete(run: Run, output: unknown): Promise<unknown> {
  const { execution, outbox, ledger, statePatch } = run;
  const subject = `The result of "${execution.name}"`;
  const result = execution.envelope.parent
    ? toRecord<ChildResult>(
        {
          output,
          spend: ledger.spend,
          statePatch,
          stateEdits: statePatch && editsOf(execution.envelope.parent.state, statePatch),
        },
        subject,
      )
    : packPlain(output, subject);
  await outbox.reserve(await outbox.fit([result], subject));
  await execution.topics.linger();
  await execution.topics.detach();
  if (run.isCancelled) throw new CancelledFailure('The run was cancelled.');
  if (!execution.envelope.host) announceEnd(run.id);
  return result;
}

async function rollOver(run: Run, { nextInput, carry }: Extract<Ending, { carry: unknown }>): Promise<never> {
  const { execution, outbox } = run;
  const subject = `What "${execution.name}" carries into its next execution`;
  const args = (): unknown[] => [
    packPlain(nextInput, subject),
    toRecord<Envelope>(
      { ...execution.next({ spend: run.ledger.spend, ...carry() }), userId: run.userId, trace: run.trace },
      subject,
    ),
  ];
  await outbox.reserve(await outbox.fit(args(), subject));
  await execution.topics.detach();
  if (run.isCancelled) throw new CancelledFailure('The run was cancelled.');
  return continueAsNew(...args());
}

function toFailure(run: Run, thrown: unknown): ApplicationFailure {
  const error = toErrorRecord(thrown);
  const details = toRecord<RunFailure>({
    error,
    spend: run.ledger.spend,
    failedStep: run.journal.keys.blamedFor(thrown),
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
