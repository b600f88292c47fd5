import {
  type ClientInterceptors,
  Client as TemporalClient,
  Connection,
  type WorkflowClientInterceptor,
} from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { convertersFor } from '../connection/data-converter.js';
import { LongPolls } from '../connection/long-polls.js';
import type { PayloadPipeline } from '../connection/payload-codec.js';
import { S3PayloadStore } from '../connection/s3-payload-store.js';
import { HistoryReader } from '../history/index.js';
import { withCipher } from '../stream/stream-bus.js';
import { connect, connectionOptionsOf, pingOf } from './connect.js';
import { keyGuard } from './key-guard.js';
import type { ResolvedSettings } from './settings.js';

/** All that a worker or a client holds open toward Temporal. An app's worker and client share one. */
export interface Backend {
  settings: ResolvedSettings;
  temporal: TemporalClient;
  dataConverter: DataConverter;
  payloads: PayloadPipeline;
  history: HistoryReader;
  /** Throws `ConnectionError` unless the server responds within 3 s. */
  ping(): Promise<void>;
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
  const polls = new LongPolls(() => Connection.lazy(connectionOptionsOf(settings)));
  const bus = streamBus && cipher ? withCipher(streamBus, cipher) : streamBus;
  const history: HistoryReader = new HistoryReader(temporal, payloads, bus, polls);
  const detach = await history.bus.attach(settings.logger);
  const unflushed: Backend['unflushed'] = new Set();
  let closing: Promise<void> | undefined;

  async function close(): Promise<void> {
    await Promise.allSettled([...unflushed].map((sender) => sender.flush()));
    history.close();
    await Promise.all([detach(), polls.close(), connection.close()]);
  }

  const ping = pingOf(connection, settings);
  const closeOnce = (): Promise<void> => (closing ??= close());
  return { settings, temporal, dataConverter, payloads, history, ping, unflushed, close: closeOnce };
}

/** What it takes to ask the server about the namespace. */
export type Namespace = Pick<Backend, 'temporal' | 'settings'>;
