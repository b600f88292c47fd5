import { resolve } from 'node:path';
import { ConfigurationError } from '@perdure/sdk/client';
import { type Database, EvalDatabaseError } from './database.js';
import { connectEmbedded } from './embedded/connect.js';
import { migrate } from './migrations.js';

export const DEFAULT_DB_DIR = '.perdure/eval';

export interface DatabaseOptions {
  /** A Postgres URL. By default `PERDURE_EVAL_DB_URL`, and with neither, an embedded database. */
  dbUrl?: string;
  /** The embedded database's folder. By default `PERDURE_EVAL_DB_DIR`, or else `.perdure/eval`. */
  dbDir?: string;
}

/** Connects and migrates on first use, and again on the next one if that failed. */
export function openDatabase({ dbUrl, dbDir }: DatabaseOptions): Database & { location: string } {
  const url = dbUrl || process.env.PERDURE_EVAL_DB_URL;
  // It is not quoted, since it may hold a password.
  if (url && !/^postgres(ql)?:\/\//.test(url))
    throw new ConfigurationError(
      'dbUrl, or PERDURE_EVAL_DB_URL, must start with postgres:// or postgresql://.',
    );
  const folder = resolve(dbDir || process.env.PERDURE_EVAL_DB_DIR || DEFAULT_DB_DIR);
  let connected: Promise<Database> | undefined;
  let migrated: Promise<void> | undefined;
  let isClosed = false;

  async function connect(): Promise<Database> {
    return url ? (await import('./postgres.js')).connectPostgres(url) : connectEmbedded(folder);
  }

  return {
    location: url || folder,
    async run(...statements) {
      if (isClosed) throw new EvalDatabaseError('The evaluation is closed. Call initEvaluation() again.');
      const database = await (connected ??= connect());
      await (migrated ??= migrate(database).catch((error) => {
        migrated = undefined;
        throw error;
      }));
      return database.run(...statements);
    },
    async close() {
      if (isClosed) return;
      isClosed = true;
      await (await connected)?.close();
    },
  };
}
