import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inject } from 'vitest';

export const checkout = fileURLToPath(new URL('../../../..', import.meta.url));

export const TIMEOUT_MS = 400_000;

/** Gives what a program prints, or throws with all of its output. */
export function run(cwd, file, ...args) {
  const env = { ...process.env, NODE_PATH: '' };
  return new Promise((resolve, reject) => {
    execFile(file, args, { cwd, env, timeout: TIMEOUT_MS }, (error, stdout) =>
      error ? reject(new Error(error.message + stdout)) : resolve(stdout),
    );
  });
}

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));

/** Makes a folder that holds only a package.json. */
export function createProject(folder, manifest = {}) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, type: 'module', ...manifest }));
  return folder;
}

export async function npmInstall(project, ...packages) {
  await run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...packages);
  return project;
}

/** Copies app/ into a project and compiles it. Throws if its types fail against what is installed there. */
export async function compileApp(project) {
  cpSync(new URL('app', import.meta.url), join(project, 'src'), { recursive: true });
  const compilerOptions = {
    module: 'nodenext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    rootDir: 'src',
    outDir: 'dist',
  };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['src'] }));
  await run(project, join(checkout, 'node_modules/.bin/tsc'));
  return project;
}

export async function runApp(project, { node = process.execPath, workflows = 'src/workflows.ts' } = {}) {
  return JSON.parse(await run(project, node, 'dist/main.js', inject('address'), workflows));
}
