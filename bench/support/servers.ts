import { type DevServer, startDevServer } from '@perdure/sdk/testing';
import { findBinaries } from '../../packages/sdk/test/support/real-server/binaries.js';
import { postgresFolder } from '../../packages/sdk/test/support/real-server/postgres.js';
import {
  type RealServerOptions,
  startRealServer,
} from '../../packages/sdk/test/support/real-server/start-real-server.js';
import { UsageError } from './usage-error.js';

/** Starts the server that `--server` names, and says which. By default that is the real one, if it is built. */
export function startChosenServer(
  choice: string | undefined,
  options: RealServerOptions,
): Promise<DevServer> {
  const kind = choice ?? (postgresFolder && findBinaries() ? 'postgres' : 'dev');
  if (kind !== 'postgres' && kind !== 'dev') {
    throw new UsageError(`There is no server "${kind}". Give --server postgres or --server dev.`);
  }
  if (kind === 'postgres') {
    console.log('On the real server, with Postgres.');
    return startRealServer(options);
  }
  console.log('On the dev server. "--server postgres" builds and uses the real one.');
  return startDevServer(options);
}
