import type { Command } from 'commander';
import { type Cli, jsonOption } from '../program/cli.js';
import { type DefinitionSummary, summarize } from '../project/definitions.js';
import { loadProject } from '../project/user-code.js';

export function addList(program: Command, cli: Cli): void {
  program
    .command('list')
    .description("List the project's workflows, agents and services")
    .addOption(jsonOption())
    .action(async () => {
      const definitions = await summarize(await loadProject(cli.project));
      cli.report(definitions, (out) =>
        out.list(definitions, { NAME: ({ name }) => name, KIND: ({ kind }) => kind, DETAILS: detailsOf }),
      );
    });
}

function detailsOf({ source, models, tools, delegates, handlers }: DefinitionSummary): string {
  if (source === 'registry' && !models) return 'made by a factory';
  return Object.entries({ models, tools, delegates, ...handlers })
    .flatMap(([title, names]) => (names?.length ? `${title}: ${names.join(', ')}` : []))
    .join('; ');
}
