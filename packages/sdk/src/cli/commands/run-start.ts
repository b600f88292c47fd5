import type { Command } from 'commander';
import type { Budget } from '../../protocol/errors/index.js';
import { type Cli, jsonOption, UsageError } from '../program/cli.js';
import { countPollers } from '../runs/pollers.js';
import { watchRun } from '../runs/watch.js';
import { runCommand } from '../terminal/format.js';
import { styled } from '../terminal/output.js';
import { count, dollars } from './arguments.js';
import { JSON_FORMS, readArgument } from './read-argument.js';

interface BudgetFlags {
  maxCost?: number;
  maxTokens?: number;
}

interface StartFlags extends BudgetFlags {
  input?: string;
  id?: string;
  user?: string;
  watch?: true;
}

export function withBudgetFlags(command: Command): Command {
  return command
    .option('--max-cost <usd>', 'start no model call once this is spent', dollars)
    .option('--max-tokens <count>', 'start no model call once this many are used', count);
}

export function budgetOf({ maxCost: maxCostUsd, maxTokens }: BudgetFlags): Budget | undefined {
  return (maxCostUsd ?? maxTokens) === undefined ? undefined : { maxCostUsd, maxTokens };
}

export async function warnIfUnserved(cli: Cli): Promise<void> {
  const { backend } = await cli.connect();
  const { taskQueue } = backend.settings;
  if ((await countPollers(backend, taskQueue)) > 0) return;
  cli.warn(
    `No worker polls the task queue "${taskQueue}", so nothing runs yet. Start one, such as with "perdure dev".`,
  );
}

export function addRunStart(run: Command, cli: Cli): void {
  withBudgetFlags(run.command('start'))
    .description('Start a workflow or an agent, and print the id of the run')
    .argument('<name>', 'a name from "perdure list"')
    .argument('[message]', 'for an agent: short for --input \'{"message": ...}\'')
    .option('-i, --input <json>', JSON_FORMS)
    .option('--id <id>', 'the id for the run; the same id again starts nothing new')
    .option('--user <id>', 'the userId that tools get')
    .option('-w, --watch', 'follow the run to its end')
    .addOption(jsonOption())
    .action(async (name: string, message: string | undefined, flags: StartFlags) => {
      if (message !== undefined && flags.input !== undefined)
        throw new UsageError('Give either a message or --input.');
      const input =
        message === undefined ? await readArgument(flags.input, 'The input', cli.io) : { message };
      const { client } = await cli.connect();
      await warnIfUnserved(cli);
      const options = { input, id: flags.id, userId: flags.user, budget: budgetOf(flags) };
      const handle = await client.startWorkflow(name, options);
      if (flags.watch) return watchRun(cli, handle);
      cli.report({ id: handle.id }, (out) => {
        out.line(handle.id);
        cli.err.line(styled('dim', `Follow it with: ${runCommand('watch', handle.id)}`));
      });
    });
}
