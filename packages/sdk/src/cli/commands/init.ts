import { createWriteStream, existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import type { Command } from 'commander';
import { packTar, type TarSource } from 'modern-tar/fs';
import { fieldsOf } from '../../protocol/util/values.js';
import { SDK_VERSION } from '../../worker/bundling/bundle-file.js';
import { builtFile } from '../../worker/bundling/paths.js';
import { type Cli, jsonOption, UsageError } from '../program/cli.js';
import { CONFIG_FILE } from '../project/config.js';
import { shellWord } from '../terminal/escape.js';
import { type Output, styled } from '../terminal/output.js';

const PACKAGE_ROOT = builtFile('..');

/** The SDK is on no registry, so a project gets a copy that installs on any machine. */
const TARBALL = `vendor/perdure-sdk-${SDK_VERSION}.tgz`;

const DEPENDENCIES = { '@ai-sdk/openai': '^4.0.127', '@perdure/sdk': `file:${TARBALL}`, zod: '^4.1.8' };
const DEV_DEPENDENCIES = { '@types/node': '^20.19.0', tsx: '^4.23.16', typescript: '^7.1.2' };

/** Each file of a project, and its name in starter/ where npm, git or a test runner would act on the real one. */
const STARTER = {
  [CONFIG_FILE]: CONFIG_FILE,
  'tsconfig.json': 'tsconfig.starter.json',
  '.gitignore': 'gitignore',
  '.env.example': 'env.example',
  'README.md': 'README.md',
  'src/workflows.ts': 'src/workflows.ts',
  'src/runtime.ts': 'src/runtime.ts',
  'src/tools.ts': 'src/tools.ts',
  'src/script.ts': 'src/script.ts',
  'src/support.test.ts': 'src/support-test.ts',
};

export function addInit(program: Command, cli: Cli): void {
  program
    .command('init')
    .description('Write a starter project: an agent, a tool that needs approval, and a test')
    .argument('[dir]', 'where; files that exist are kept', '.')
    .addOption(jsonOption())
    .action(async (dir: string) => {
      const root = resolve(cli.io.cwd, dir);
      if (statSync(root, { throwIfNoEntry: false })?.isFile())
        throw new UsageError(`${dir} is a file. Name a folder.`);
      const result = { root, created: [] as string[], kept: [] as string[] };
      async function add(name: string, write: (path: string) => Promise<void>): Promise<void> {
        const path = join(root, name);
        if (existsSync(path)) return void result.kept.push(name);
        await mkdir(dirname(path), { recursive: true });
        await write(path);
        result.created.push(name);
      }

      await add('package.json', (path) => writeFile(path, manifestFor(root), { flag: 'wx' }));
      for (const [name, source] of Object.entries(STARTER)) {
        const content = await readFile(join(PACKAGE_ROOT, 'starter', source));
        await add(name, (path) => writeFile(path, content, { flag: 'wx' }));
      }
      await add(TARBALL, packSdk);
      cli.report(result, (out) => {
        for (const name of result.created) out.line(styled('green', 'created '), name);
        for (const name of result.kept) out.line(styled('yellow', 'kept    '), name);
        drawNextSteps(out, relative(cli.io.cwd, root), result.kept.includes('package.json'));
      });
    });
}

function manifestFor(root: string): string {
  const name =
    basename(root)
      .toLowerCase()
      .match(/[a-z\d]+/g)
      ?.join('-') ?? 'my-agent';
  const scripts = {
    dev: 'perdure dev',
    build: 'perdure build',
    test: 'tsx --test src/support.test.ts',
    typecheck: 'tsc',
  };
  const manifest = { name, private: true, type: 'module', scripts };
  return `${JSON.stringify({ ...manifest, dependencies: DEPENDENCIES, devDependencies: DEV_DEPENDENCIES }, null, 2)}\n`;
}

/** Packs this very copy of the SDK, as `npm pack` would. */
async function packSdk(path: string): Promise<void> {
  const below = (folder: string): string[] =>
    readdirSync(join(PACKAGE_ROOT, folder), { recursive: true, encoding: 'utf8' }).map(
      (name) => `${folder}/${name.replaceAll(sep, '/')}`,
    );
  // By content, since pnpm installs equal files as hard links, which npm would not unpack.
  const sources = ['package.json', 'README.md', 'LICENSE', ...below('dist'), ...below('starter')]
    .filter((name) => statSync(join(PACKAGE_ROOT, name), { throwIfNoEntry: false })?.isFile())
    .map((name): TarSource => ({
      type: 'content',
      content: readFileSync(join(PACKAGE_ROOT, name)),
      target: `package/${name}`,
    }));
  try {
    await pipeline(packTar(sources), createGzip(), createWriteStream(path, { flags: 'wx' }));
  } catch (error) {
    if (fieldsOf(error).code !== 'EEXIST') await rm(path, { force: true });
    throw error;
  }
}

function drawNextSteps(out: Output, folder: string, hasOwnManifest: boolean): void {
  const specs = (packages: object): string =>
    Object.entries(packages)
      .map((entry) => shellWord(entry.join('@')))
      .join(' ');
  const install = hasOwnManifest
    ? [`npm install ${specs(DEPENDENCIES)}`, `npm install --save-dev ${specs(DEV_DEPENDENCIES)}`]
    : ['npm install'];
  const block = (title: string, commands: string[]): void => {
    out.line();
    out.line(title);
    for (const command of commands) out.line(styled('cyan', `  ${command}`));
  };
  block('Next:', [...(folder ? [`cd ${shellWord(folder)}`] : []), ...install, 'npx perdure dev']);
  block('Then, in a second terminal:', ['npx perdure chat support']);
  out.line();
  out.line('The model is a script, so you need no API key. For a real one, put OPENAI_API_KEY in .env.');
}
