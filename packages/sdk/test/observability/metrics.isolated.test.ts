import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { promisify } from 'node:util';
import { metrics } from '@opentelemetry/api';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { ConfigurationError, initObservability } from '@perdure/sdk';
import { expect, onTestFinished, test, vi } from 'vitest';
import { countToolCall, feedProvider } from '../../src/observability/metrics.js';
import { ask, helper, steps } from '../fixtures/observed.js';
import { fileApp, fileProvider, fixture, PRICE, rejection } from '../support/harness.js';
import { startOtlpReceiver } from '../support/otlp.js';
import { freePort } from '../support/ports.js';
import { startPrometheus } from '../support/prometheus.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({ work: {}, quick: { local: true } });
const app = await fileApp({
  workflowsPath: fixture('observed.ts'),
  models: { main: { model: provider.model('main'), price: PRICE }, free: provider.model('free') },
  tools: stubs.tools,
});

async function serve(options = { port: 0 }) {
  const observability = await initObservability({ metrics: { enabled: true, ...options } });
  onTestFinished(() => observability.shutdown());
  const scrape = async () => (await fetch(`http://127.0.0.1:${observability.metricsPort}/metrics`)).text();
  return { ...observability, scrape };
}

async function takenPort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

const runModule = (code, env = {}) =>
  promisify(execFile)(process.execPath, ['--input-type=module', '-e', code], {
    cwd: import.meta.dirname,
    env: { ...process.env, ...env },
  });

test("Prometheus scrapes every attempt, with the run's own tokens and cost", async (context) => {
  const { metricsPort, scrape } = await serve();
  const starting = startPrometheus(context, { perdure: metricsPort });
  provider.script('main', ({ number }, reply) => {
    if (number === 1) return reply.text('Half an ans').cut();
    return number === 2 ? reply.call('work').call('invented').call('work', '{"a').finish() : 'Done';
  });
  provider.script('free', () => 'Free');
  const calls = stubs.on('work', () => (calls.length === 1 ? Promise.reject(new Error('flaked')) : 'ok'));
  stubs.on('quick');
  const query = await starting;
  const run = await app.client().start(helper, { input: { message: 'Hello' } });
  const { usage, costUsd } = await run.result();
  await app.run(ask, 'free');
  await app.run(steps, ['quick']);

  const by = async (labels, metric) => {
    const rows = await query(`sum by (${labels}) (${metric})`);
    return Object.fromEntries(rows.map(({ value, ...rest }) => [Object.values(rest).join(' '), value]));
  };
  // A scrape that comes late marks every series stale until the next.
  const eventually = (labels, metric) => expect.poll(() => by(labels, metric));
  await eventually('status, tool', 'ai_tool_calls_total').toEqual({
    'error work': 1,
    'success work': 1,
    'rejected work': 1,
    'rejected unknown': 1,
    'success quick': 1,
  });
  await eventually('model, status', 'ai_model_calls_total').toEqual({
    'main error': 1,
    'main success': 2,
    'free success': 1,
  });
  await eventually('type', 'ai_model_tokens_total{workflow="helper"}').toEqual({
    input: usage.inputTokens,
    output: usage.outputTokens,
  });
  expect(costUsd).toBeGreaterThan(0.0004);
  await eventually('model', 'ai_model_cost_usd_total').toEqual({ main: expect.closeTo(costUsd, 10) });
  await eventually('model', 'ai_model_unpriced_calls_total').toEqual({ main: 0, free: 1 });
  await eventually('model', 'ai_model_estimated_calls_total').toEqual({ main: 1, free: 0 });
  await eventually('model', 'ai_model_duration_seconds_count').toEqual({ main: 3, free: 1 });
  await eventually('model', 'ai_model_first_token_seconds_count').toEqual({ main: 3, free: 1 });
  await eventually('tool', 'ai_tool_duration_seconds_count').toEqual({ work: 2, quick: 1 });
  expect(await scrape()).not.toMatch(new RegExp(`invented|${run.id}`));
});

test('a label takes 200 values, and counts the rest as other', async () => {
  const reader = new PrometheusExporter({ preventServerStart: true });
  feedProvider(new MeterProvider({ readers: [reader] }));
  onTestFinished(() => feedProvider(undefined));
  for (let n = 0; n < 500; n++) countToolCall({ workflow: 'w', tool: `tool${n % 250}`, status: 'success' });
  const [{ dataPoints }] = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
  expect(dataPoints).toHaveLength(201);
  expect(dataPoints.at(-1)).toMatchObject({ attributes: { tool: 'other' }, value: 100 });
});

test("an app's own meter provider gets the metrics, beside the port", async () => {
  const reader = new PrometheusExporter({ preventServerStart: true });
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  onTestFinished(() => metrics.disable());
  stubs.on('quick');
  await app.run(steps, ['quick']);
  const { scrape } = await serve();
  await app.run(steps, ['quick']);
  expect(await scrape()).toContain('ai_tool_calls_total{workflow="steps",tool="quick",status="success"} 1');
  const [{ dataPoints }] = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
  expect(dataPoints).toMatchObject([{ value: 2 }]);
});

test('a port in use, a second call and a late temporalPort each name their remedy', async () => {
  const port = await takenPort();
  const inUse = await rejection(serve({ port }));
  expect(inUse).toBeInstanceOf(ConfigurationError);
  expect(inUse.message).toContain(`127.0.0.1:${port}: the port is in use`);
  await expect(serve({ port: '80' })).rejects.toThrow('metrics.port must be a port from 0 to 65535');
  await expect(serve({ port: 0, temporalPort: await freePort() })).rejects.toThrow('before the first worker');

  const { shutdown, metricsPort } = await serve();
  await expect(serve()).rejects.toThrow('called already');
  await shutdown();
  expect((await serve({ port: metricsPort })).metricsPort).toBe(metricsPort);
});

test("OpenTelemetry's SDK loads only on use, and a program that just ends still sends its spans", async () => {
  const receiver = await startOtlpReceiver();
  onTestFinished(() => receiver.close());
  const { stdout } = await runModule(
    `import { createRequire } from 'node:module';
     import { trace } from '@opentelemetry/api';
     import { initObservability } from '@perdure/sdk';
     const paths = Object.keys(createRequire(import.meta.url).cache);
     console.log(...new Set(paths.flatMap((path) => path.match(/@opentelemetry.[\\w-]+/) ?? [])));
     await initObservability({ metrics: { enabled: true, temporalPort: ${await takenPort()}, port: 0 } })
       .catch((error) => console.log(error.message));
     void initObservability({ tracing: { enabled: true }, metrics: { enabled: true, port: 0 } });
     trace.getTracer('test').startSpan('last words').end();`,
    { OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url },
  );
  const [loaded, refusal] = stdout.split('\n');
  expect(loaded).toBe('@opentelemetry/api');
  expect(refusal).toContain('its own metrics.temporalPort');
  expect(receiver.requests).toMatchObject([{ path: '/v1/traces', type: 'application/x-protobuf' }]);
  expect(receiver.requests[0].body.toString()).toContain('last words');
});

test('a collector that is down gives one warning, and fails nothing', async () => {
  const receiver = await startOtlpReceiver();
  await receiver.close();
  vi.stubEnv('OTEL_EXPORTER_OTLP_ENDPOINT', receiver.url);
  vi.stubEnv('OTEL_EXPORTER_OTLP_TIMEOUT', '200');
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => void (warn.mockRestore(), vi.unstubAllEnvs()));
  const observability = await initObservability({ tracing: { enabled: true } });
  stubs.on('quick');
  await app.run(steps, ['quick']);
  await observability.shutdown();
  expect(warn.mock.calls).toEqual([[expect.stringContaining('Check OTEL_EXPORTER_OTLP_ENDPOINT')]]);
});
