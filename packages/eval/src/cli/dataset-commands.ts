import { resolve } from 'node:path';
import { type Cli, formatTime, jsonOption, parseCount, plural, styled } from '@perdure/sdk/internal/cli';
import { type Command, Option } from 'commander';
import type { Dataset } from '../datasets/dataset-store.js';
import type { BuildOptions } from '../datasets/datasets.js';
import type { ReadOptions } from '../datasets/files/read-cases.js';
import { addFilters, untilOption } from './arguments.js';
import { openEvaluation } from './open-evaluation.js';

type ImportFlags = Omit<ReadOptions, 'columns'> &
  Partial<Record<'idColumn' | 'inputColumn' | 'expectedColumn', string>>;

const formatOption = (): Option =>
  new Option('--format <format>', "by default as the file's extension says").choices(['jsonl', 'csv']);

export function addDataset(program: Command, cli: Cli): void {
  const dataset = program.command('dataset').description('Build, import, export, delete and list datasets');
  const announce = (made: Dataset): void =>
    cli.report(made, (out) =>
      out.line(styled('green', '✓ '), `${made.name}@${made.version} has ${plural(made.size, 'case')}.`),
    );

  addFilters(
    dataset
      .command('build')
      .description('Make the next version of a dataset from captured runs')
      .argument('<name>'),
    'completed',
  )
    .addOption(untilOption())
    .option('--sample <count>', 'take so many of them, at random', parseCount)
    .option('--seed <seed>', 'the same seed takes the same sample')
    .addOption(jsonOption())
    .action(async (name: string, { json: _, ...options }: BuildOptions & { json?: true }) => {
      await using evaluation = openEvaluation(cli);
      announce(await evaluation.datasets.build(name, options));
    });

  dataset
    .command('import')
    .description('Make the next version of a dataset from a JSON Lines or CSV file')
    .argument('<name>')
    .argument('<file>')
    .addOption(formatOption())
    .option('--encoding <name>', 'for a file that is not Unicode, such as windows-1252')
    .option('--delimiter <character>', 'what separates the cells, where the file leaves doubt')
    .option('--input-column <name>', 'the column or key that holds the input')
    .option('--expected-column <name>', 'the one that holds the expected output')
    .option('--id-column <name>', 'the one that holds the id')
    .addOption(jsonOption())
    .action(async (name: string, file: string, { format, encoding, delimiter, ...flags }: ImportFlags) => {
      await using evaluation = openEvaluation(cli);
      const columns = { id: flags.idColumn, input: flags.inputColumn, expected: flags.expectedColumn };
      const path = resolve(cli.io.cwd, file);
      announce(await evaluation.datasets.import(name, path, { format, encoding, delimiter, columns }));
    });

  dataset
    .command('export')
    .description('Write a dataset as JSON Lines or CSV')
    .argument('<dataset>', 'a name, for its newest version, or name@3')
    .argument('[file]', 'by default standard output')
    .addOption(formatOption())
    .action(async (name: string, file: string | undefined, { format }: Pick<ReadOptions, 'format'>) => {
      await using evaluation = openEvaluation(cli);
      const target = file ? resolve(cli.io.cwd, file) : cli.io.stdout;
      const count = await evaluation.datasets.export(name, target, { format });
      if (file) cli.out.line(`Wrote ${plural(count, 'case')} to ${file}.`);
    });

  dataset
    .command('delete')
    .description('Delete one version of a dataset, and the experiments on it')
    .argument('<dataset>', 'such as support@3')
    .action(async (name: string) => {
      await using evaluation = openEvaluation(cli);
      await evaluation.datasets.delete(name);
      cli.out.line(`Deleted ${name}.`);
    });

  dataset
    .command('list')
    .description('List every version of each dataset')
    .addOption(jsonOption())
    .action(async () => {
      await using evaluation = openEvaluation(cli);
      const all = await evaluation.datasets.list();
      cli.report(all, (out) => {
        if (all.length === 0)
          return out.line('There is no dataset yet. Build one from captured runs, or import a file.');
        out.list(all, {
          DATASET: ({ name, version }) => `${name}@${version}`,
          CASES: ({ size }) => String(size),
          MADE: ({ createdAt }) => formatTime(createdAt),
          FROM: ({ source }) => source,
        });
      });
    });
}
