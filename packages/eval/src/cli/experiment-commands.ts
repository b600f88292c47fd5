import { resolve } from 'node:path';
import { check } from '@perdure/sdk/internal';
import {
  type Cli,
  formatSpend,
  formatTime,
  jsonOption,
  parseCount,
  parseDollars,
} from '@perdure/sdk/internal/cli';
import { type Command, InvalidArgumentError } from 'commander';
import { labelCheck } from '../datasets/dataset-store.js';
import { newExperimentId } from '../experiments/names.js';
import type { Report } from '../report/report.js';
import { drawReport } from '../report/terminal/draw-report.js';
import { overlaid, type Threshold, type Thresholds } from '../report/thresholds.js';
import { parseAmount } from './arguments.js';
import { loadExperiment, serverFor } from './load-experiment.js';
import { openEvaluation } from './open-evaluation.js';
import { progressBar } from './progress-bar.js';

type Limit = [metric: string, value: number];
type ReportFlags = { html?: string } & Partial<Record<keyof Threshold, Limit[]>>;
type RunFlags = ReportFlags & {
  id?: string;
  dataset?: string;
  concurrency?: number;
  maxCost?: number;
  liveTool?: string[];
};

export function addExperiments(program: Command, cli: Cli): void {
  const run = program
    .command('run')
    .description('Run variants over a dataset, and report on them')
    .argument('<file>', 'exports the experiment')
    .option('--id <id>', 'names the experiment; the same id again goes on where it stopped')
    .option('--dataset <dataset>', "in place of the file's: a name, or name@3")
    .option('--concurrency <count>', 'how many runs at once', parseCount)
    .option('--max-cost <usd>', 'the budget in dollars', parseDollars)
    .option(
      '--live-tool <name>',
      'really run this tool; repeat it for several',
      (name, names: string[] = []) => [...names, name],
    );
  addReportFlags(run).action((file: string, flags: RunFlags) => runExperiment(cli, file, flags));

  const report = program
    .command('report')
    .description('Report on an experiment, as far as it has come')
    .argument('[id]', 'by default the newest');
  addReportFlags(report).action(async (id: string | undefined, flags: ReportFlags) => {
    await using evaluation = openEvaluation(cli);
    await deliver(cli, await evaluation.experiments.report(id, { thresholds: thresholdsOf(flags) }), flags);
  });

  program
    .command('list')
    .description('List the experiments, the newest first')
    .addOption(jsonOption())
    .action(async () => {
      await using evaluation = openEvaluation(cli);
      const all = await evaluation.experiments.list();
      cli.report(all, (out) => {
        if (all.length === 0)
          return out.line('There is no experiment yet. Start one with "perdure-eval run".');
        out.list(all, {
          ID: ({ id }) => id,
          DATASET: ({ dataset }) => `${dataset.name}@${dataset.version}`,
          STATUS: ({ status }) => status,
          RUNS: ({ finished, dataset, variants }) => `${finished}/${dataset.size * variants.length}`,
          STARTED: ({ startedAt }) => formatTime(startedAt),
          SPEND: formatSpend,
        });
      });
    });
}

async function runExperiment(cli: Cli, file: string, flags: RunFlags): Promise<void> {
  const given = await loadExperiment(cli, file);
  const {
    id = given.id ?? newExperimentId(),
    dataset = given.dataset,
    concurrency = given.concurrency,
    maxCost,
    liveTool = [],
  } = flags;
  check.assertInput("the experiment's id", labelCheck, id);
  const bar = progressBar(cli);
  let hasStarted = false;

  await using evaluation = openEvaluation(cli);
  // Before a server is started for nothing.
  await evaluation.datasets.get(dataset);
  const server = await serverFor(cli, { ...given, id });
  let report: Report | undefined;
  try {
    report = await evaluation.experiments.run({
      logger: { warn: cli.warn },
      ...given,
      ...server.settings,
      id,
      dataset,
      concurrency,
      budget: maxCost === undefined ? given.budget : { ...given.budget, maxCostUsd: maxCost },
      liveTools: liveTool.length > 0 ? [...(given.liveTools ?? []), ...liveTool] : given.liveTools,
      thresholds: overlaid(given.thresholds, thresholdsOf(flags)),
      onProgress(progress) {
        if (!hasStarted && !cli.wantsJson)
          cli.err.line(`Experiment ${id}. If it stops, run this again with --id ${id}.`);
        hasStarted = true;
        bar.update(progress);
        given.onProgress?.(progress);
      },
    });
  } finally {
    bar.end();
    await server.close(report !== undefined);
  }
  await deliver(cli, report, flags);
}

function addReportFlags(command: Command): Command {
  return command
    .option('--html <file>', 'also write the report as a page')
    .option('--min <metric=value>', "fail if a variant's mean is lower", addLimit)
    .option('--max <metric=value>', 'fail if it is higher', addLimit)
    .option('--max-regression <metric=value>', "fail if it is worse than the baseline's by more", addLimit)
    .option(
      '--max-errors <metric=count>',
      'how many cases may lack that score for an error; by default none',
      addLimit,
    )
    .addOption(jsonOption());
}

function addLimit(text: string, limits: Limit[] = []): Limit[] {
  const [, metric, value] = /^([\w.-]+)=(.+)$/.exec(text) ?? [];
  if (!metric) throw new InvalidArgumentError('Give a metric and a number, such as exact=0.9.');
  return [...limits, [metric, parseAmount(value!)]];
}

function thresholdsOf(flags: ReportFlags): Thresholds {
  const limits = ['min', 'max', 'maxRegression', 'maxErrors'] as const;
  return limits
    .flatMap((limit) => (flags[limit] ?? []).map(([metric, value]) => ({ [metric]: { [limit]: value } })))
    .reduce<Thresholds>((all, next) => overlaid(all, next), {});
}

async function deliver(cli: Cli, report: Report, { html }: ReportFlags): Promise<void> {
  cli.hasFailed = !report.passed;
  await (cli.wantsJson ? report.writeJson(cli.io.stdout) : drawReport(report, cli.out));
  if (html === undefined) return;
  await report.writeHtml(resolve(cli.io.cwd, html));
  if (!cli.wantsJson) cli.out.line(`Wrote ${html}.`);
}
