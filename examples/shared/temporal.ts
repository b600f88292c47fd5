import { type DevServer, type DevServerOptions, startDevServer } from '@perdure/sdk/testing';

// Otherwise the app would close on these signals, and the wait for a run would end in a stack trace.
process.once('SIGINT', () => process.exit(130));
process.once('SIGTERM', () => process.exit(143));

/**
 * Starts a Temporal dev server unless TEMPORAL_ADDRESS names a server. Either way the environment then
 * names one, which is where workers and clients look. The dev server ends with this process.
 */
export async function ensureTemporal(options?: DevServerOptions): Promise<DevServer | undefined> {
  if (process.env.TEMPORAL_ADDRESS) {
    console.log(`Temporal: ${process.env.TEMPORAL_ADDRESS}, from TEMPORAL_ADDRESS`);
    return undefined;
  }
  const server = await startDevServer(options);
  process.env.TEMPORAL_ADDRESS = server.address;
  process.env.TEMPORAL_NAMESPACE = server.namespace;
  process.env.TEMPORAL_TLS = 'false';
  console.log(`Temporal: started a dev server at ${server.address}`);
  return server;
}
