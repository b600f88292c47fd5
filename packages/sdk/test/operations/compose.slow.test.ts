import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { read, root, services } from '../support/compose.js';
import { address, tempDir, uniqueId } from '../support/harness.js';
import { startOtlpReceiver } from '../support/otlp.js';
import { freePort } from '../support/ports.js';
import { requireProgram } from '../support/programs.js';
import { startPrometheus } from '../support/prometheus.js';
import { startRedis } from '../support/redis.js';

test("Prometheus's config is valid, and names the worker's ports", (context) => {
  execFileSync(requireProgram('promtool', context), ['check', 'config', 'deploy/prometheus.yml'], {
    cwd: root,
  });
  const { METRICS_PORT, METRICS_TEMPORAL_PORT } = services.worker.environment;
  expect(read('deploy/prometheus.yml').scrape_configs.flatMap((job) => job.dns_sd_configs)).toMatchObject(
    [METRICS_PORT, METRICS_TEMPORAL_PORT].map((port) => ({ names: ['worker'], port: Number(port) })),
  );
});

/** Runs a container's command on this machine. Each of its variables that names a place must be overridden. */
async function run({ command: [, ...args], environment }, overrides) {
  const own = Object.entries(environment).filter(([, value]) => value !== null);
  const env = { PATH: process.env.PATH, ...Object.fromEntries(own), ...overrides };
  const child = spawn(process.execPath, args, { cwd: root, env, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  onTestFinished(async () => void (child.kill('SIGKILL'), await exited));
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (text) => /Serving/.test(text) && resolve());
    void exited.then(() => reject(new Error(`${args.at(-1)} exited.`)));
  });
  return async () => (child.kill('SIGTERM'), (await exited)[0]);
}

test("the containers' commands serve a run, share its trace, and give every panel data", async (context) => {
  const receiver = await startOtlpReceiver();
  onTestFinished(() => receiver.close());
  const shared = {
    TEMPORAL_ADDRESS: address,
    TEMPORAL_TASK_QUEUE: uniqueId('compose'),
    PERDURE_REDIS_URL: (await startRedis(context)).url,
    PERDURE_PAYLOAD_DIR: tempDir(),
    OTEL_EXPORTER_OTLP_ENDPOINT: receiver.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  };
  const [METRICS_PORT, METRICS_TEMPORAL_PORT, API_PORT] = await Promise.all([
    freePort(),
    freePort(),
    freePort(),
  ]);
  const API_ACCESS_TOKEN = uniqueId('a-token-for-this-test-alone');
  const [query, ...stops] = await Promise.all([
    startPrometheus(context, { perdure: METRICS_PORT, 'temporal-worker': METRICS_TEMPORAL_PORT }),
    run(services.worker, { ...shared, METRICS_HOST: '127.0.0.1', METRICS_PORT, METRICS_TEMPORAL_PORT }),
    run(services.gateway, { ...shared, API_HOST: '127.0.0.1', API_PORT, API_ACCESS_TOKEN }),
  ]);

  const call = async (path, body) => {
    const headers = { authorization: `Bearer ${API_ACCESS_TOKEN}`, 'content-type': 'application/json' };
    const init = body && { method: 'POST', body: JSON.stringify(body) };
    return (await fetch(`http://127.0.0.1:${API_PORT}/v0${path}`, { headers, ...init })).json();
  };
  const input = { orderId: 'A-1002', message: 'Where is my order?' };
  const { workflowId } = await call('/workflows/start', { workflowType: 'customerSupport', input });
  await expect.poll(() => call(`/runs/${workflowId}/result`)).toMatchObject({ status: 'completed' });

  for (const { title, targets } of read('deploy/grafana/dashboard.json').panels) {
    const expression = targets[0].expr.replaceAll('$__rate_interval', '1m');
    await expect.poll(() => query(expression), { message: title }).not.toEqual([]);
  }

  expect(await Promise.all(stops.map((stop) => stop()))).toEqual([0, 0]);
  const { traceId } = receiver.spans.find(({ name }) => name === 'POST /v0/workflows/start');
  const trace = receiver.spans.filter((span) => span.traceId === traceId);
  expect(trace.map(({ resource, name }) => `${resource['service.name']} ${name}`).sort()).toEqual([
    'perdure-gateway POST /v0/workflows/start',
    'perdure-worker ai.run_model',
    'perdure-worker ai.run_model',
    'perdure-worker ai.run_tool',
  ]);
}, 180_000);
