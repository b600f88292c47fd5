import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { UsageError } from '../support/usage-error.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The commit of the latest release, 0.1.0. */
export const RELEASED_COMMIT = '9db31b42a44591bedbf21289825e5b34d1bcd802';

const STEP_TIMEOUT_MS = 20 * 60_000;

/** Installs and builds a commit of this repository, once, and gives its folder. */
export function buildCommit(commit: string): string {
  const parsing = ['rev-parse', '--verify', '--quiet', '--end-of-options', `${commit}^{commit}`];
  const hash = spawnSync('git', parsing, { cwd: ROOT, encoding: 'utf8' }).stdout?.trim();
  if (!hash) {
    throw new UsageError(
      `Git does not know the commit ${commit}. Run "git fetch --unshallow", or name a built copy with --built.`,
    );
  }
  const folder = join(ROOT, '.perdure/releases', hash);
  const finished = join(folder, '.built');
  if (existsSync(finished)) return folder;

  console.error(`Installing and building ${commit} in ${folder}.`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const run = (cwd: string, file: string, ...args: string[]) =>
    execFileSync(file, args, { cwd, stdio: ['ignore', 2, 2], timeout: STEP_TIMEOUT_MS });
  const archive = join(folder, 'source.tar');
  run(ROOT, 'git', 'archive', '--output', archive, hash);
  run(folder, 'tar', '-xf', archive);
  rmSync(archive);
  // Its prepare script builds the SDK.
  run(folder, 'npm', 'ci', '--include=dev', '--no-audit', '--no-fund', '--loglevel=error');
  writeFileSync(finished, '');
  return folder;
}

/** The absolute path of a checkout that the user has built. */
export function builtCopy(path: string): string {
  const folder = resolve(process.env.INIT_CWD ?? '', path);
  if (existsSync(join(folder, 'node_modules/@perdure/sdk/dist/index.js'))) return folder;
  throw new UsageError(`${folder} is no built checkout of Perdure. Run "npm run setup" there.`);
}
