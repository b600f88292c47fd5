import { messageOf } from '@perdure/sdk/internal';
import pg from 'pg';
import { type Database, EvalDatabaseError, type Row, STATEMENT_TIMEOUT_MS } from './database.js';

export function connectPostgres(url: string): Database {
  const pool = new pg.Pool({
    connectionString: url,
    max: 4,
    connectionTimeoutMillis: 10_000,
    query_timeout: STATEMENT_TIMEOUT_MS,
    allowExitOnIdle: true,
    application_name: 'perdure-eval',
  });
  // A connection that breaks is replaced, and a statement that was using it fails by itself.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));

  return {
    async run(...statements) {
      const client = await pool.connect().catch((cause) => {
        throw new EvalDatabaseError(
          `Cannot connect to the eval database: ${describe(cause)}. Check dbUrl or PERDURE_EVAL_DB_URL.`,
        );
      });
      try {
        let rows: Row[] = [];
        if (statements.length > 1) await client.query('begin');
        for (const { text, values } of statements) ({ rows } = await client.query(text, [...values]));
        if (statements.length > 1) await client.query('commit');
        client.release();
        return rows;
      } catch (cause) {
        // Dropping the connection rolls back, whatever state it is in.
        client.release(true);
        const code = cause instanceof pg.DatabaseError ? cause.code : undefined;
        throw new EvalDatabaseError(`The eval database failed: ${describe(cause)}.`, code);
      }
    },
    close: () => pool.end(),
  };
}

/** A name with several addresses fails with one error for each, and no message of its own. */
function describe(cause: unknown): string {
  return messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
}
