import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { Link } from '../../backend/backend.js';
import { listExecutions } from '../../client/operations/list-runs.js';
import { lookAt } from '../../history/follow/locate.js';
import type { Execution } from '../../history/source/history-source.js';
import { describeStep, differingStep, isMismatch } from '../../history/views/differing-step.js';
import { foldState } from '../../history/views/state.js';
import type { StepInfo } from '../../protocol/api/events.js';
import { EncryptionKeyError } from '../../protocol/errors/index.js';
import { parseRunId, type RunAddress } from '../../protocol/stored/ids.js';
import type { RecordedHistory } from '../../testing/replay-histories.js';
import { type Cli, jsonOption } from '../cli.js';
import { importOptions, pathOf } from '../project/user-code.js';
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
      const { link } = await cli.connect();
      const { connection, namespace, taskQueue, payloadStore } = link.settings;
      const executions = await (id === undefined ? openExecutions(link) : treeOf(link, parseRunId(id)));

      await silenceTemporal();
      const { replayHistories } = await import('../../testing/replay-histories.js');
      const histories = fetchHistories(link, executions);
      const results = await replayHistories({
        ...(await importOptions(cli.project)),
        ...code,
        payloadStore,
        encryption: cli.project.env.PERDURE_ENCRYPTION_KEY || undefined,
        histories,
      });

      const mismatches: Mismatch[] = [];
      for (const [index, { workflowId, error: found }] of results.entries()) {
        const error = found ?? (await missingKeyOf(link, workflowId));
        if (error === undefined) continue;
        const step = isMismatch(error) ? await differingStep(link, executions[index]!, error) : undefined;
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
function missingKeyOf({ tails }: Link, workflowId: string): Promise<string | undefined> {
  return tails
    .current(workflowId, () => undefined)
    .catch((error) => (error instanceof EncryptionKeyError ? error.message : undefined));
}

async function openExecutions(link: Link): Promise<Execution[]> {
  const executions: Execution[] = [];
  for await (const execution of listExecutions(link, "ExecutionStatus = 'Running'"))
    executions.push(execution);
  return executions;
}

async function treeOf(link: Link, address: RunAddress): Promise<Execution[]> {
  const { execution, end, children } = await lookAt(link.tails, address, (tail) => ({
    execution: tail.execution,
    ...foldState(tail, address.turn),
  }));
  const open = end ? [] : [...children.values()];
  const below = await Promise.all(open.map(({ workflowId }) => treeOf(link, { workflowId })));
  return [execution, ...below.flat()];
}

/** One at a time, so that memory holds only one. */
async function* fetchHistories({ temporal }: Link, executions: Execution[]): AsyncGenerator<RecordedHistory> {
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
    // It can be installed only once in a process.
  }
}
