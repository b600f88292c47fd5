import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { Backend } from '../../backend/backend.js';
import { listExecutions } from '../../client/operations/list-runs.js';
import type { ExecutionAddress } from '../../history/index.js';
import type { StepInfo } from '../../protocol/api/events.js';
import { EncryptionKeyError } from '../../protocol/errors/index.js';
import { parseRunId, type RunAddress } from '../../protocol/stored/ids.js';
import type { RecordedHistory } from '../../testing/replay-histories.js';
import { type Cli, jsonOption } from '../program/cli.js';
import { importOptions, pathOf } from '../project/user-code.js';
import { describeStep, isMismatch } from '../runs/explain-steps.js';
import { plural } from '../terminal/format.js';
import { type Output, styled } from '../terminal/output.js';

interface Mismatch {
  id: string;
  /** The first recorded step that this code does not take. */
  step?: StepInfo;
  error: string;
}

export function addRunReplay(run: Command, cli: Cli): void {
  run
    .command('replay')
    .description('Check that the code at hand can carry runs on: the gate before a deploy')
    .argument('[id]', 'one run, with its open children; by default all open runs of the task queue')
    .option('--bundle <file>', 'check what "perdure build" wrote, in place of the source')
    .addOption(jsonOption())
    .action(async (id: string | undefined, { bundle }: { bundle?: string }) => {
      const code = bundle
        ? { bundlePath: resolve(cli.io.cwd, bundle) }
        : { workflowsPath: pathOf(cli.project, 'workflows') };
      const { backend } = await cli.connect();
      const { connection, namespace, taskQueue, payloadStore } = backend.settings;
      const executions = await (id === undefined ? openExecutions(backend) : treeOf(backend, parseRunId(id)));

      await silenceTemporal();
      const { replayHistories } = await import('../../testing/replay-histories.js');
      const histories = fetchHistories(backend, executions);
      const results = await replayHistories({
        ...(await importOptions(cli.project)),
        ...code,
        payloadStore,
        encryption: cli.project.env.PERDURE_ENCRYPTION_KEY || undefined,
        histories,
      });

      const mismatches: Mismatch[] = [];
      for (const [index, { workflowId, error: found }] of results.entries()) {
        const error = found ?? (await missingKeyOf(backend, workflowId));
        if (error === undefined) continue;
        const step = isMismatch(error)
          ? await backend.history.differingStep(executions[index]!, error)
          : undefined;
        mismatches.push({ id: workflowId, step, error });
      }
      cli.hasFailed = mismatches.length > 0;
      const { address } = connection;
      cli.report({ address, namespace, taskQueue, checked: results.length, mismatches }, (out) => {
        for (const mismatch of mismatches) drawMismatch(out, mismatch);
        const where = `at ${address}, namespace "${namespace}"${id === undefined ? `, task queue "${taskQueue}"` : ''}`;
        const checked = plural(results.length, id === undefined ? 'open run' : 'run');
        if (cli.hasFailed) out.line(`This code would block ${mismatches.length} of ${checked} ${where}.`);
        else out.line(styled('green', '✓ '), `Replayed ${checked} ${where}.`);
      });
    });
}

function drawMismatch(out: Output, { id, step, error }: Mismatch): void {
  out.line(styled('red', '✗ '), id, step ? ` first differs at ${describeStep(step)}` : ' cannot be replayed');
  out.line(styled('dim', `  ${error}`));
}

/** A replay stops at the last finished task, and would pass a run that is stuck on what came after it. */
function missingKeyOf({ history }: Backend, workflowId: string): Promise<string | undefined> {
  return history.ownState({ workflowId }).then(
    () => undefined,
    (error) => (error instanceof EncryptionKeyError ? error.message : undefined),
  );
}

async function openExecutions(backend: Backend): Promise<ExecutionAddress[]> {
  const executions: ExecutionAddress[] = [];
  for await (const execution of listExecutions(backend, "ExecutionStatus = 'Running'"))
    executions.push(execution);
  return executions;
}

async function treeOf(backend: Backend, address: RunAddress): Promise<ExecutionAddress[]> {
  const { execution, end, children } = await backend.history.ownState(address);
  const open = end ? [] : [...children.values()];
  const below = await Promise.all(open.map(({ workflowId }) => treeOf(backend, { workflowId })));
  return [execution, ...below.flat()];
}

/** Fetches lazily, so that memory holds one history at a time. */
async function* fetchHistories(
  { temporal }: Backend,
  executions: ExecutionAddress[],
): AsyncGenerator<RecordedHistory> {
  for (const { workflowId, executionId } of executions)
    yield { workflowId, history: await temporal.workflow.getHandle(workflowId, executionId).fetchHistory() };
}

/** Temporal would log each mismatch, unescaped, beside the report of it. */
async function silenceTemporal(): Promise<void> {
  const { DefaultLogger, Runtime } = await import('@temporalio/worker');
  try {
    const logging = { filter: { core: 'ERROR', other: 'ERROR' }, forward: {} } as const;
    Runtime.install({
      logger: new DefaultLogger('ERROR', () => {}),
      shutdownSignals: [],
      telemetryOptions: { logging },
    });
  } catch {
    // Temporal's runtime can be installed only once in a process.
  }
}
