import { setTimeout as delay } from 'node:timers/promises';
import { Connection } from '@temporalio/client';
import { GRPC, grpcCodeOf } from '../../connection/grpc.js';
import { LOOPBACK, type Ports } from './ports.js';
import type { ServerProcess } from './server-process.js';

export const NAMESPACE = 'default';

const POLL_INTERVAL_MS = 20;
const PROBE_TIMEOUT_MS = 5000;
const PROBE_NAME = 'perdure-readiness-probe';

/** Resolves once the server takes work and its UI responds. When `signal` aborts, throws the last obstacle. */
export async function waitUntilReady(
  server: ServerProcess,
  ports: Ports,
  signal: AbortSignal,
): Promise<void> {
  // The CLI prints this once it holds its ports. Until then, a response could be another server's.
  const banner = new RegExp(`Server: +\\S+:${ports.grpc}\\b`);
  await retry(signal, async () => {
    if (!banner.test(server.output())) throw new Error('it has not announced its address');
  });
  await retry(signal, () => probeNamespace(ports.grpc, signal));
  const { ui } = ports;
  if (ui !== undefined) await retry(signal, () => probeUi(ui, signal));
}

async function retry(signal: AbortSignal, probe: () => Promise<void>): Promise<void> {
  for (;;) {
    try {
      return await probe();
    } catch (error) {
      if (signal.aborted) throw error;
      await delay(POLL_INTERVAL_MS);
    }
  }
}

/** Reaches the two parts of Temporal that a run needs, matching and history, and leaves no run behind. */
async function probeNamespace(port: number, signal: AbortSignal): Promise<void> {
  const connection = Connection.lazy({
    address: `${LOOPBACK}:${port}`,
    interceptors: [],
    // A socket of its own: one shared with a client of an earlier server on this port would be backing off.
    channelArgs: { 'grpc.enable_http_proxy': 0, 'grpc.use_local_subchannel_pool': 1 },
  });
  const { workflowService } = connection;
  const calls = async (): Promise<void> => {
    await workflowService.describeTaskQueue({ namespace: NAMESPACE, taskQueue: { name: PROBE_NAME } });
    await workflowService
      .describeWorkflowExecution({ namespace: NAMESPACE, execution: { workflowId: PROBE_NAME } })
      .catch((error: unknown) => {
        if (grpcCodeOf(error) !== GRPC.notFound) throw error;
      });
  };
  try {
    await connection.withDeadline(Date.now() + PROBE_TIMEOUT_MS, () =>
      connection.withAbortSignal(signal, calls),
    );
  } finally {
    await connection.close();
  }
}

/** Asks through the UI's own connection to the server, which comes up about a second after its pages do. */
async function probeUi(port: number, signal: AbortSignal): Promise<void> {
  const response = await fetch(`http://${LOOPBACK}:${port}/api/v1/namespaces/${NAMESPACE}`, { signal });
  await response.arrayBuffer();
  if (!response.ok) throw new Error(`its Web UI answers ${response.status}`);
}
