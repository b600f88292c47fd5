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
} from '@perdure/sdk/internal/cli';
import type { Command } from 'commander';
import type { CapturedRun, Redact } from '../capture/captured-run.js';
import type { RunFilter, Time } from '../capture/run-store.js';
import { addFilters, parseTime, TIME_FORMS, untilOption } from './arguments.js';
import { databaseOf, openEvaluation } from './open-evaluation.js';

type Json<Options> = Options & { json?: true };

export function addRuns(program: Command, cli: Cli): void {
  addFilters(program.command('runs').description('List captured runs, the newest first'), 'any')
    .addOption(untilOption())
    .option('--limit <count>', 'how many', parseCount, 20)
    .addOption(jsonOption())
    .action(async ({ json: _, ...filter }: Json<RunFilter>) => {
      await using evaluation = openEvaluation(cli);
      const runs: Omit<CapturedRun, 'steps'>[] = [];
      for await (const { steps: __, ...run } of evaluation.runs(filter)) runs.push(run);
      cli.report(runs, (out) => {
        if (runs.length === 0)
          return out.line(
            `No captured run matches in ${databaseOf(cli)}. Workers must call initEvaluation(), with the same database.`,
          );
        out.list(runs, {
          ID: (run) => run.id,
          DEFINITION: (run) => run.definition,
          VARIANT: (run) => run.variant,
          STATUS: (run) => formatStatus(run.status),
          ENDED: (run) => formatTime(run.finishedAt),
          TOOK: (run) => formatDuration(run.latencyMs),
          SPEND: formatSpend,
        });
      });
    });

  program
    .command('backfill')
    .description("Capture the task queue's finished runs that the database lacks")
    .option('--since <time>', `only those that ended then or later: ${TIME_FORMS}`, parseTime)
    .option('--variant <name>', 'what to file them under', 'default')
    .option('--redact <file>', 'the file that exports the workers\' hook as "redact"')
    .option('--no-redact', 'store them whole, though the workers redact')
    .addOption(jsonOption())
    .action(
      async ({
        since,
        variant,
        redact: file,
      }: {
        since?: Time;
        variant: string;
        redact?: string | false;
      }) => {
        await using evaluation = openEvaluation(cli);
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
      },
    );

  addFilters(program.command('prune').description('Delete captured runs. Datasets keep their copies'), 'any')
    .addOption(untilOption().makeOptionMandatory())
    .addOption(jsonOption())
    .action(async ({ json: _, ...filter }: Json<RunFilter & { until: Time }>) => {
      await using evaluation = openEvaluation(cli);
      const deleted = await evaluation.prune(filter);
      cli.report({ deleted }, (out) => out.line(`Deleted ${plural(deleted, 'run')}.`));
    });
}

async function importRedact(cli: Cli, file: string): Promise<Redact> {
  const redact = await importExport(cli.project, 'redact', resolve(cli.io.cwd, file));
  if (typeof redact === 'function') return redact as Redact;
  throw new ConfigurationError(`${file} must export a function as "redact".`);
}
