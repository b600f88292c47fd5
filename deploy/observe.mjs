// Loaded with `node --import`, so that the worker and the gateway are observed with no change to their code.
import { isMainThread } from 'node:worker_threads';

const { OTEL_EXPORTER_OTLP_ENDPOINT, METRICS_HOST, METRICS_PORT, METRICS_TEMPORAL_PORT } = process.env;
const portOf = (text) => (text ? Number(text) : undefined);

// Temporal's workflow threads inherit Node's flags.
if (isMainThread && (OTEL_EXPORTER_OTLP_ENDPOINT || METRICS_PORT)) {
  const { initObservability } = await import('@perdure/sdk');
  await initObservability({
    tracing: { enabled: Boolean(OTEL_EXPORTER_OTLP_ENDPOINT) },
    metrics: {
      enabled: Boolean(METRICS_PORT),
      host: METRICS_HOST || undefined,
      port: portOf(METRICS_PORT),
      temporalPort: portOf(METRICS_TEMPORAL_PORT),
    },
  });
}
