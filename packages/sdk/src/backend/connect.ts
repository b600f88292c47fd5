import { Connection, type ConnectionOptions } from '@temporalio/client';
import { raceAbort } from '../connection/abort.js';
import { CHANNEL_ARGS, GRPC, grpcCodeOf, isTransient, retryInterceptor } from '../connection/grpc.js';
import { ConnectionError } from '../protocol/errors/index.js';
import type { ResolvedSettings } from './settings.js';

const CONNECT_TIMEOUT_MS = 5_000;
const PING_TIMEOUT_MS = 3_000;

/** What every connection of Temporal's JavaScript client is made with. Such a connection does not retry. */
export function connectionOptionsOf({ connection, proxy }: ResolvedSettings): ConnectionOptions {
  const channelArgs = { ...CHANNEL_ARGS, 'grpc.enable_http_proxy': proxy ? 1 : 0 };
  return { ...connection, connectTimeout: CONNECT_TIMEOUT_MS, channelArgs, interceptors: [] };
}

/** Throws `ConnectionError` within seconds unless the server is there and has the namespace. */
export async function connect(settings: ResolvedSettings): Promise<Connection> {
  const { namespace } = settings;
  let connection: Connection | undefined;
  try {
    connection = Connection.lazy({ ...connectionOptionsOf(settings), interceptors: [retryInterceptor()] });
    await connection.ensureConnected();
    const { workflowService } = connection;
    await connection.withDeadline(Date.now() + CONNECT_TIMEOUT_MS, () =>
      workflowService.describeNamespace({ namespace }),
    );
    return connection;
  } catch (cause) {
    await connection?.close();
    throw new ConnectionError(explain(cause, settings), { cause });
  }
}

/** Returns a function that throws `ConnectionError` unless the server responds within 3 s. Concurrent callers share a call. */
export function pingOf(connection: Connection, settings: ResolvedSettings): () => Promise<void> {
  let pinging: Promise<void> | undefined;
  async function ping(): Promise<void> {
    const call = connection.withDeadline(Date.now() + PING_TIMEOUT_MS, () =>
      connection.workflowService.getSystemInfo({}),
    );
    // A refusal is a response too. The connection's retries may outlast the deadline, so a signal ends the wait.
    const responded = call.catch((error) => isTransient(error) && Promise.reject(error));
    await raceAbort(responded, AbortSignal.timeout(PING_TIMEOUT_MS)).catch((cause) => {
      throw new ConnectionError(explain(cause, settings), { cause });
    });
  }
  return () => (pinging ??= ping().finally(() => (pinging = undefined)));
}

function explain(error: unknown, { connection: { address }, namespace, proxy }: ResolvedSettings): string {
  switch (grpcCodeOf(error)) {
    case GRPC.notFound:
      return `Temporal at ${address} has no namespace "${namespace}". Create it, or set TEMPORAL_NAMESPACE.`;
    case GRPC.unauthenticated:
    case GRPC.permissionDenied:
      return `Temporal at ${address} refused the credentials for "${namespace}". Check apiKey and tls.`;
    default:
      if (proxy)
        return `Cannot reach Temporal at ${address} through the proxy at ${proxy.host}. Check the proxy, or add the server to NO_PROXY.`;
      return (
        `Cannot reach Temporal at ${address}. Start a server (temporal server start-dev), ` +
        'or set address or TEMPORAL_ADDRESS, and tls if the server needs it.'
      );
  }
}
