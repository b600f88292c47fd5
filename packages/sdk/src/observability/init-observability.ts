import { ConfigurationError } from '../protocol/errors/index.js';
import * as check from '../protocol/util/checks.js';
import { setRecordsContent } from './content.js';
import { exportSpans, serveMetrics } from './exporters.js';
import { serveTemporalMetrics } from './temporal-runtime.js';

export interface ObservabilityOptions {
  /** Names this process in traces. By default `OTEL_SERVICE_NAME`, or else `perdure`. */
  serviceName?: string;
  tracing?: {
    /** Sends spans where the standard `OTEL_*` variables say: by default, OTLP to `http://localhost:4318`. */
    enabled?: boolean;
    /** Puts prompts, answers, tools' data and error messages on spans, also with the app's own OpenTelemetry. */
    recordContent?: boolean;
  };
  metrics?: {
    /** Serves `/metrics` for Prometheus. */
    enabled?: boolean;
    /** 0 takes a free one. @default 9464 */
    port?: number;
    /** @default '127.0.0.1' */
    host?: string;
    /** Serves Temporal's own worker metrics on this port. It must be set before the first worker is created. */
    temporalPort?: number;
  };
}

export interface Observability extends AsyncDisposable {
  /** The port that serves `/metrics`, if one does. */
  readonly metricsPort: number | undefined;
  /** Sends the last spans and closes the metrics port. Call it before `process.exit()`. */
  shutdown(): Promise<void>;
}

const portFrom = (least: number): check.Check =>
  check.must(
    `a port from ${least} to 65535`,
    (value) => Number.isInteger(value) && Number(value) >= least && Number(value) <= 65_535,
  );

const CHECKS: Record<keyof ObservabilityOptions, check.Check> = {
  serviceName: check.name,
  tracing: check.shape({ enabled: check.flag, recordContent: check.flag }),
  metrics: check.shape({
    enabled: check.flag,
    port: portFrom(0),
    host: check.name,
    temporalPort: portFrom(1),
  }),
};

let isActive = false;

/**
 * Sets up OpenTelemetry for this process, once. Spans and metrics are recorded from the moment of the call;
 * it resolves when the metrics port listens. If it throws, it can be called again.
 */
export async function initObservability(options: ObservabilityOptions = {}): Promise<Observability> {
  check.assertOptions('initObservability()', CHECKS, options);
  if (isActive) {
    throw new ConfigurationError(
      'initObservability() was called already in this process. Call it once, or await its shutdown() first.',
    );
  }
  const { serviceName, tracing = {}, metrics = {} } = options;
  const { port = 9464, host = '127.0.0.1', temporalPort } = metrics;
  const stops: (() => Promise<void>)[] = [];
  let stopped: Promise<void> | undefined;
  const shutdown = (): Promise<void> =>
    (stopped ??= Promise.all(stops.map((stop) => stop())).then(() => {
      setRecordsContent(undefined);
      isActive = false;
    }));

  isActive = true;
  setRecordsContent(tracing.recordContent);
  try {
    if (metrics.enabled && temporalPort) serveTemporalMetrics(host, temporalPort);
    if (tracing.enabled) stops.push(exportSpans(serviceName));
    const server = metrics.enabled ? serveMetrics(host, port) : undefined;
    if (server) stops.push(server.stop);
    return { metricsPort: await server?.listening, shutdown, [Symbol.asyncDispose]: shutdown };
  } catch (error) {
    await shutdown();
    throw error;
  }
}
