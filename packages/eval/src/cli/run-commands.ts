import { resolve } from 'node:path';
import { ConfigurationError } from '@perdure/sdk/client';
import {
  type Cli,
  formatDuration,
  formatSpend,
  formatStatus,
  formatTime,
  importExport,
  jsonOption,
  parseCount,
  plural,
  styled,
} from '@perdure/sdk/internal/cli';
import type { Command } from 'commander';
import type { CapturedRun, Redact } from '../capture/captured-run.js';
import type { RunFilter, Time } from '../capture/run-store.js';
import { addFilters, parseTime, TIME_FORMS, untilOption } from './arguments.js';
import { databaseOf, withEvaluation } from './with-evaluation.js';

type Json<Options> = Options & { json?: true };

export function addRuns(program: Command, cli: Cli): void {
  addFilters(program.command('runs').description('List captured runs, the newest first'), 'any')
    .addOption(untilOption())
    .option('--limit <count>', 'how many', parseCount, 20)
    .addOption(jsonOption())
    .action(({ json: _, ...filter }: Json<RunFilter>) =>
      withEvaluation(cli, async (evaluation) => {
        const runs: Omit<CapturedRun, 'steps'>[] = [];
        for await (const { steps: __, ...run } of evaluation.runs(filter)) runs.push(run);
        cli.report(runs, (out) => {
          if (runs.length === 0)
            return out.line(
              `No captured run matches in ${databaseOf(cli)}. Workers must call initEvaluation(), with the same database.`,
            );
          const header = ['ID', 'DEFINITION', 'VARIANT', 'STATUS', 'ENDED', 'TOOK', 'SPEND'];
          out.table([
            header.map((text) => styled('dim', text)),
            ...runs.map((run) => [
              run.id,
              run.definition,
              run.variant,
              formatStatus(run.status),
              formatTime(run.finishedAt),
              formatDuration(run.latencyMs),
              formatSpend(run),
            ]),
          ]);
        });
      }),
    );

  program
    .command('backfill')
    .description("Capture the task queue's finished runs that the database lacks")
    .option('--since <time>', `only those that ended then or later: ${TIME_FORMS}`, parseTime)
    .option('--variant <name>', 'what to file them under', 'default')
    .option('--redact <file>', 'the file that exports the workers\' hook as "redact"')
    .option('--no-redact', 'store them whole, though the workers redact')
    .addOption(jsonOption())
    .action(({ since, variant, redact: file }: { since?: Time; variant: string; redact?: string | false }) =>
      withEvaluation(cli, async (evaluation) => {
        const redact = typeof file === 'string' ? await importRedact(cli, file) : file;
        const { client, backend } = await cli.connect();
        const result = await evaluation.backfill(client, { since, variant, redact });
        const { captured, skipped, failed } = result;
        cli.hasFailed = failed > 0;
        cli.report(result, (out) =>
          out.line(
            `Captured ${plural(captured, 'run')} of the task queue "${backend.settings.taskQueue}" into ${databaseOf(cli)}: ${skipped} skipped, ${failed} failed.`,
          ),
        );
      }),
    );

  addFilters(program.command('prune').description('Delete captured runs. Datasets keep their copies'), 'any')
    .addOption(untilOption().makeOptionMandatory())
    .addOption(jsonOption())
    .action(({ json: _, ...filter }: Json<RunFilter & { until: Time }>) =>
      withEvaluation(cli, async (evaluation) => {
        const deleted = await evaluation.prune(filter);
        cli.report({ deleted }, (out) => out.line(`Deleted ${plural(deleted, 'run')}.`));
      }),
    );
}

async function importRedact(cli: Cli, file: string): Promise<Redact> {
  const redact = await importExport(cli.project, 'redact', resolve(cli.io.cwd, file));
  if (typeof redact === 'function') return redact as Redact;
  throw new ConfigurationError(`${file} must export a function as "redact".`);
}
