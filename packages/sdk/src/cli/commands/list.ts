import type { Command } from 'commander';
import { type Cli, jsonOption } from '../program/cli.js';
import { type DefinitionSummary, summarize } from '../project/definitions.js';
import { loadProject } from '../project/user-code.js';
import { styled } from '../terminal/output.js';

export function addList(program: Command, cli: Cli): void {
  program
    .command('list')
    .description("List the project's workflows, agents and services")
    .addOption(jsonOption())
    .action(async () => {
      const definitions = await summarize(await loadProject(cli.project));
      cli.report(definitions, (out) =>
        out.table([
          ['NAME', 'KIND', 'DETAILS'].map((title) => styled('dim', title)),
          ...definitions.map((each) => [each.name, each.kind, detailsOf(each)]),
        ]),
      );
    });
}

function detailsOf({ source, models, tools, delegates, handlers }: DefinitionSummary): string {
  if (source === 'registry' && !models) return 'made by a factory';
  return Object.entries({ models, tools, delegates, ...handlers })
    .flatMap(([title, names]) => (names?.length ? `${title}: ${names.join(', ')}` : []))
    .join('; ');
}
