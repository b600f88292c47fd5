import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { context, metrics, propagation, trace } from '@opentelemetry/api';
import { ConfigurationError } from '../protocol/errors/index.js';
import { redact } from '../protocol/util/redact.js';
import { fieldsOf } from '../protocol/util/values.js';
import { feedProvider } from './metrics.js';
import { isTracing } from './tracing.js';

// OpenTelemetry's SDK is slow to load, so it is loaded on use; and synchronously, so that
// a caller who does not await initObservability() loses no span.
const require = createRequire(import.meta.url);

/** Starts tracing, unless the app has done so itself. Returns the function that stops it. */
export function exportSpans(serviceName: string | undefined): () => Promise<void> {
  if (isTracing()) return async () => {};
  const { NodeSDK, core, resources } =
    require('@opentelemetry/sdk-node') as typeof import('@opentelemetry/sdk-node');
  const sdk = new NodeSDK({
    serviceName,
    resource: resources
      .defaultResource()
      .merge(resources.resourceFromAttributes({ 'service.name': 'perdure' })),
    // The default detectors also export the command line, which may hold secrets.
    resourceDetectors: process.env.OTEL_NODE_RESOURCE_DETECTORS
      ? undefined
      : [resources.hostDetector, resources.envDetector],
    metricReaders: [],
    logRecordProcessors: [],
  });
  sdk.start();

  let hasWarned = false;
  const warn = (error: unknown): void => {
    if (hasWarned) return;
    hasWarned = true;
    const { message, code } = fieldsOf(error);
    console.warn(
      `Spans could not be exported: ${redact(String(message || code || error))}. ` +
        'Check OTEL_EXPORTER_OTLP_ENDPOINT, which is http://localhost:4318 by default.',
    );
  };
  core.setGlobalErrorHandler(warn);

  async function stop(): Promise<void> {
    await sdk.shutdown().catch(warn);
    core.setGlobalErrorHandler(core.loggingErrorHandler());
    for (const api of [trace, context, propagation]) api.disable();
  }
  let stopped: Promise<void> | undefined;
  const stopOnce = (): Promise<void> => {
    process.off('beforeExit', stopOnce);
    return (stopped ??= stop());
  };
  // The batch's timer keeps no process alive, so a program that just ends would lose its last spans.
  process.on('beforeExit', stopOnce);
  return stopOnce;
}

/** Serves `/metrics`. The port keeps no process alive. */
export function serveMetrics(
  host: string,
  port: number,
): { listening: Promise<number>; stop(): Promise<void> } {
  const { PrometheusExporter } =
    require('@opentelemetry/exporter-prometheus') as typeof import('@opentelemetry/exporter-prometheus');
  const { MeterProvider } =
    require('@opentelemetry/sdk-metrics') as typeof import('@opentelemetry/sdk-metrics');
  // Its own server cannot take a free port, and waits for idle scrapers when it closes.
  const exporter = new PrometheusExporter({
    preventServerStart: true,
    withoutScopeInfo: true,
    withoutTargetInfo: true,
  });
  const provider = new MeterProvider({ readers: [exporter] });
  const isGlobal = metrics.setGlobalMeterProvider(provider);
  feedProvider(provider);

  const server = createServer((request, response) => {
    if (request.url?.split('?')[0] === '/metrics') exporter.getMetricsRequestHandler(request, response);
    else response.writeHead(404).end();
  });
  server.on('connection', (socket) => socket.unref());
  const listening = once(server.listen(port, host), 'listening').then(
    () => (server.unref().address() as AddressInfo).port,
    (cause) => {
      const problem =
        cause.code === 'EADDRINUSE'
          ? 'the port is in use. Give each process its own metrics.port'
          : `${cause.message}. Check metrics.host and metrics.port`;
      throw new ConfigurationError(`Metrics cannot be served on ${host}:${port}: ${problem}.`, { cause });
    },
  );

  async function stop(): Promise<void> {
    feedProvider(undefined);
    if (isGlobal) metrics.disable();
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await Promise.all([closed, provider.shutdown()]);
  }
  return { listening, stop };
}
