import { type Command, Option } from 'commander';
import type { ListOptions, RunSummary } from '../../client/operations/list-runs.js';
import type { RunStatus } from '../../protocol/api/events.js';
import { messageOf } from '../../protocol/stored/error-record.js';
import { parseRunId } from '../../protocol/stored/ids.js';
import { type Cli, jsonOption } from '../program/cli.js';
import { drawTimeline } from '../runs/draw-timeline.js';
import { explain } from '../runs/explain.js';
import { watchRun } from '../runs/watch.js';
import { formatDuration, formatStatus, formatTime, runCommand } from '../terminal/format.js';
import { styled } from '../terminal/output.js';
import { count } from './arguments.js';

export function addRunRead(run: Command, cli: Cli): void {
  const statuses = ['running', 'completed', 'failed', 'cancelled'];
  run
    .command('list')
    .description('List runs: open ones first, then the newest')
    .option('--name <name>', 'only those of this definition')
    .addOption(new Option('--status <status>', '"running" is every open run').choices(statuses))
    .option('-n, --limit <count>', 'how many to show', count, 20)
    .addOption(jsonOption())
    .action((flags: ListOptions & { limit: number }) => listRuns(cli, flags));

  run
    .command('watch')
    .description('Follow a run to its end and print its result; fails unless it completes')
    .argument('<id>')
    .option('--after <cursor>', 'go on after this event')
    .option('--json', 'print each event as a line of JSON')
    .action(async (id: string, { after }: { after?: string }) => watchRun(cli, await cli.handle(id), after));

  run
    .command('inspect')
    .description('Draw the tree of steps as a timeline, with attempts, tokens and cost')
    .argument('<id>')
    .addOption(jsonOption())
    .action(async (id: string) => {
      const { status, usage, costUsd } = await (await cli.handle(id)).getState();
      const { backend } = await cli.connect();
      // The run's own totals also hold what expired steps spent.
      const timeline = { ...(await backend.history.timeline(parseRunId(id))), status, usage, costUsd };
      cli.report(timeline, (out) => drawTimeline(out, timeline));
    });

  run
    .command('explain')
    .description('Say what a run waits for, and what to do about it')
    .argument('<id>')
    .addOption(jsonOption())
    .action(async (id: string) => {
      const { backend } = await cli.connect();
      const explanation = await explain(backend, parseRunId((await cli.handle(id)).id));
      const { status, summary, waits } = explanation;
      const ended = { sentence: summary, remedy: status === 'failed' ? runCommand('retry', id) : undefined };
      cli.report(explanation, (out) => {
        for (const { sentence, remedy } of waits.length > 0 ? waits : [ended]) {
          out.line(sentence);
          if (remedy) out.line(styled('dim', `  ${remedy}`));
        }
      });
    });
}

async function listRuns(cli: Cli, { name, status, limit }: ListOptions & { limit: number }): Promise<void> {
  const { client, backend } = await cli.connect();
  const runs: (Omit<RunSummary, 'status'> & { status: RunStatus })[] = [];
  let hasMore = false;
  let unreadable: string | undefined;
  for await (const run of client.list({ name, status })) {
    hasMore = runs.length === limit;
    if (hasMore) break;
    // Only its history tells whether an open run waits. A run that cannot be read is still listed.
    const state =
      run.status === 'running' &&
      (await client
        .getHandle(run.id)
        .getState()
        .catch((error) => void (unreadable ??= `The run "${run.id}" cannot be read: ${messageOf(error)}`)));
    runs.push(state ? { ...run, status: state.status } : run);
  }
  cli.report(runs, (out) => {
    if (runs.length === 0)
      return cli.err.line(`No runs were found on the task queue "${backend.settings.taskQueue}".`);
    out.list(runs, {
      ID: (run) => run.id,
      NAME: (run) => run.name,
      STATUS: (run) => formatStatus(run.status),
      STARTED: (run) => formatTime(run.startedAt),
      DURATION: (run) => formatDuration(Number(run.finishedAt ?? Date.now()) - Number(run.startedAt)),
    });
  });
  if (unreadable) cli.err.line(unreadable);
  if (hasMore) cli.err.line(styled('dim', 'There are more. Raise --limit to see them.'));
}
