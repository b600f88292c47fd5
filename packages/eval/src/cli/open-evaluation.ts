import { resolve } from 'node:path';
import type { Cli } from '@perdure/sdk/internal/cli';
import { DEFAULT_DB_DIR } from '../database/open-database.js';
import { type Evaluation, initEvaluation } from '../evaluation.js';

/** Where the project keeps its embedded database, and the state of the experiments that have no server. */
export function folderOf({ project: { root, env } }: Cli): string {
  return resolve(root, env.PERDURE_EVAL_DB_DIR || DEFAULT_DB_DIR);
}

/** For messages. A URL may hold a password. */
export function databaseOf(cli: Cli): string {
  return cli.project.env.PERDURE_EVAL_DB_URL ? 'the database of PERDURE_EVAL_DB_URL' : folderOf(cli);
}

/** The project's evaluation, which captures nothing. The caller closes it. */
export function openEvaluation(cli: Cli): Evaluation {
  return initEvaluation({ enabled: false, dbUrl: cli.project.env.PERDURE_EVAL_DB_URL, dbDir: folderOf(cli) });
}
