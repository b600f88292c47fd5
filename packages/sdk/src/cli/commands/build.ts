import { relative, resolve } from 'node:path';
import type { Command } from 'commander';
import { SDK_VERSION, writeBundle } from '../../worker/bundling/bundle-file.js';
import { type Cli, jsonOption } from '../program/cli.js';
import { bundlePathOf } from '../project/project.js';
import { bundleProject } from '../project/user-code.js';
import { plural } from '../terminal/format.js';
import { styled } from '../terminal/output.js';

export function addBuild(program: Command, cli: Cli): void {
  program
    .command('build')
    .description('Write the production bundle, for createWorker({ bundlePath })')
    .option('-o, --out <file>', 'by default "bundle" of the config, or dist/perdure-bundle.js')
    .addOption(jsonOption())
    .action(async ({ out: given }: { out?: string }) => {
      const path = given ? resolve(cli.io.cwd, given) : bundlePathOf(cli.project);
      const { code, definitions, plainWorkflows } = await bundleProject(cli.project);
      await writeBundle(path, code);
      const names = [...definitions.map(({ name }) => name), ...plainWorkflows];
      cli.report({ path, sdkVersion: SDK_VERSION, definitions: names }, (out) => {
        const shown = relative(cli.io.cwd, path);
        out.line(`Wrote ${shown}, with ${plural(names.length, 'definition')}.`);
        out.line(styled('dim', `  createWorker({ runtime, bundlePath: ${JSON.stringify(shown)} })`));
      });
    });
}
