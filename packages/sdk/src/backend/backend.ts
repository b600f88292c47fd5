import {
  type ClientInterceptors,
  Client as TemporalClient,
  Connection,
  type WorkflowClientInterceptor,
} from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { convertersFor } from '../connection/data-converter.js';
import { CHANNEL_ARGS, GRPC, grpcCodeOf, retryInterceptor } from '../connection/grpc.js';
import type { PayloadPipeline } from '../connection/payload-codec.js';
import { S3PayloadStore } from '../connection/s3-payload-store.js';
import { HistoryReader } from '../history/index.js';
import { ConnectionError } from '../protocol/errors/index.js';
import { withCipher } from '../stream/stream-bus.js';
import { keyGuard } from './key-guard.js';
import type { ResolvedSettings } from './settings.js';

const CONNECT_TIMEOUT_MS = 5_000;

/** All that a worker or a client holds open toward Temporal. An app's worker and client share one. */
export interface Backend {
  settings: ResolvedSettings;
  temporal: TemporalClient;
  dataConverter: DataConverter;
  payloads: PayloadPipeline;
  history: HistoryReader;
  /** What still has something to send, which `close()` gives it the chance to. */
  unflushed: Set<{ flush(): Promise<void> }>;
  close(): Promise<void>;
}

export async function openBackend(
  settings: ResolvedSettings,
  given: DataConverter = {},
  theirs: ClientInterceptors = {},
): Promise<Backend> {
  // A missing package is reported now, and not at the first large payload.
  if (settings.payloadStore instanceof S3PayloadStore) await settings.payloadStore.load();
  const { dataConverter, payloads } = convertersFor(settings, given);
  const { namespace, cipher, streamBus } = settings;
  const connection = await connect(settings);
  const interceptors = {
    ...theirs,
    workflow: [
      ...((theirs.workflow ?? []) as WorkflowClientInterceptor[]),
      keyGuard((id) => history.assertReadable(id)),
    ],
  };
  const temporal = new TemporalClient({ connection, namespace, dataConverter, interceptors });
  const history: HistoryReader = new HistoryReader(
    temporal,
    payloads,
    streamBus && cipher ? withCipher(streamBus, cipher) : streamBus,
  );
  const detach = await history.bus.attach(settings.logger);
  const unflushed: Backend['unflushed'] = new Set();
  let closing: Promise<void> | undefined;

  async function close(): Promise<void> {
    await Promise.allSettled([...unflushed].map((sender) => sender.flush()));
    history.close();
    await Promise.all([detach(), connection.close()]);
  }

  const closeOnce = (): Promise<void> => (closing ??= close());
  return { settings, temporal, dataConverter, payloads, history, unflushed, close: closeOnce };
}

async function connect({ connection: options, namespace }: ResolvedSettings): Promise<Connection> {
  let connection: Connection | undefined;
  try {
    connection = Connection.lazy({
      ...options,
      connectTimeout: CONNECT_TIMEOUT_MS,
      channelArgs: CHANNEL_ARGS,
      interceptors: [retryInterceptor()],
    });
    await connection.ensureConnected();
    const { workflowService } = connection;
    await connection.withDeadline(Date.now() + CONNECT_TIMEOUT_MS, () =>
      workflowService.describeNamespace({ namespace }),
    );
    return connection;
  } catch (cause) {
    await connection?.close();
    throw new ConnectionError(explain(cause, options.address, namespace), { cause });
  }
}

function explain(error: unknown, address: string, namespace: string): string {
  switch (grpcCodeOf(error)) {
    case GRPC.notFound:
      return `Temporal at ${address} has no namespace "${namespace}". Create it, or set TEMPORAL_NAMESPACE.`;
    case GRPC.unauthenticated:
    case GRPC.permissionDenied:
      return `Temporal at ${address} refused the credentials for "${namespace}". Check apiKey and tls.`;
    default:
      return (
        `Cannot reach Temporal at ${address}. Start a server (temporal server start-dev), ` +
        'or set address or TEMPORAL_ADDRESS, and tls if the server needs it.'
      );
  }
}

/** What it takes to ask the server about the namespace. */
export type Namespace = Pick<Backend, 'temporal' | 'settings'>;
