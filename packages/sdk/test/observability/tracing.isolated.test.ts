import { randomBytes, randomUUID } from 'node:crypto';
import { trace } from '@opentelemetry/api';
import { NodeSDK } from '@opentelemetry/sdk-node';
import { initObservability } from '@perdure/sdk';
import { createGateway } from '@perdure/sdk/http';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { ask, desk, helper, steps, tour } from '../fixtures/observed.js';
import {
  fileApp,
  fileProvider,
  fixture,
  historyText,
  PRICE,
  rejection,
  uniqueId,
  untilAborted,
} from '../support/harness.js';
import { startOtlpReceiver } from '../support/otlp.js';
import { stubTools } from '../support/stubs.js';

const receiver = await startOtlpReceiver();
afterAll(() => receiver.close());
vi.stubEnv('OTEL_EXPORTER_OTLP_ENDPOINT', receiver.url);
vi.stubEnv('OTEL_EXPORTER_OTLP_PROTOCOL', 'http/json');

const provider = await fileProvider();
const stubs = stubTools({ work: {}, quick: { local: true }, once: { retry: { maxAttempts: 1 } } });
const app = await fileApp({
  workflowsPath: fixture('observed.ts'),
  models: { main: { model: provider.model('main'), price: PRICE }, free: provider.model('free') },
  tools: stubs.tools,
  // Every workflow task replays the run from its start.
  temporal: { maxCachedWorkflows: 0 },
});
const client = app.client();

function script() {
  provider.script('main', ({ last }, reply) =>
    last === 'Hello' ? reply.call('work', { city: 'Paris' }).finish() : 'Sunny',
  );
  for (const name of Object.keys(stubs.policies)) stubs.on(name, () => 'done');
}

function failOnce() {
  const calls = stubs.on('once', () => (calls.length === 1 ? Promise.reject(new RangeError('private')) : 1));
}

/** All the spans that reached the receiver from the work, in the order in which they started. */
async function traced(work, tracing = {}) {
  script();
  receiver.spans.length = 0;
  const observability = await initObservability({ tracing: { enabled: true, ...tracing } });
  await work().finally(() => observability.shutdown());
  return receiver.spans.slice();
}

const inSpan = (name, work) =>
  trace.getTracer('test').startActiveSpan(name, (span) => work().finally(() => span.end()));

const labelOf = ({ name, attributes }) => attributes['gen_ai.tool.name'] ?? name;
const named = (spans, label) => spans.filter((span) => labelOf(span) === label);

/** The sorted labels of each trace's spans. */
function byTrace(spans) {
  const ids = [...new Set(spans.map(({ traceId }) => traceId))];
  return ids
    .map((id) =>
      spans
        .filter(({ traceId }) => traceId === id)
        .map(labelOf)
        .sort(),
    )
    .sort();
}

const AGENT = ['ai.run_model', 'ai.run_model', 'work'];
const TOUR = [...AGENT, 'work', 'quick', 'once', 'once'];

async function tourWithRetry(start = (work) => work()) {
  failOnce();
  const run = await start(() => client.start(tour, { input: { desk: uniqueId() } }));
  await rejection(run.result());
  await (await run.retry()).result();
}

test("the caller's trace goes through a child, a service, continue-as-new and retry, with no span doubled", async () => {
  const spans = await traced(() => tourWithRetry((start) => inSpan('caller', start)));
  expect(byTrace(spans)).toEqual([[...TOUR, 'caller'].sort()]);
  const [caller] = named(spans, 'caller');
  const parents = spans.filter((span) => span !== caller).map(({ parentSpanId }) => parentSpanId);
  expect(new Set(parents)).toEqual(new Set([caller.spanId]));
});

test('a run that starts outside any span gets one trace for its tree, and keeps it on retry', async () => {
  const spans = await traced(async () => {
    await tourWithRetry();
    failOnce();
    const run = await client.start(steps, { input: ['work', 'once'] });
    await rejection(run.result());
    await (await run.retry()).result();
  });
  expect(byTrace(spans)).toEqual([
    [...TOUR, 'ai.start_run'].sort(),
    ['ai.start_run', 'once', 'once', 'work'],
  ]);
});

test("each turn of a session or a service is in its own request's trace", async () => {
  const spans = await traced(async () => {
    const session = client.session(helper, uniqueId());
    const ref = await client.connect(desk, uniqueId());
    await (await inSpan('first', () => session.send('Hello'))).result();
    await (await inSpan('second', () => session.send('Again'))).result();
    provider.script('main', ({ number }, reply) => (number === 1 ? reply.error(401) : 'Fine'));
    const third = await session.send('Fail');
    await rejection(third.result());
    await (await third.retry()).result();
    await inSpan('asker', () => ref.ask.twice());
    await ref.ask.twice();
  });
  expect(byTrace(spans)).toEqual(
    [
      [...AGENT, 'first'].sort(),
      ['ai.run_model', 'second'],
      ['ai.run_model', 'ai.run_model', 'ai.start_run'],
      ['asker', 'quick', 'work'],
      ['ai.start_run', 'quick', 'work'],
    ].sort(),
  );
});

async function post(path, body, headers) {
  const gateway = createGateway({ client, workflows: ['steps', 'helper'], allowUnauthenticated: true });
  const init = { method: 'POST', headers: { 'content-type': 'application/json', ...headers } };
  const response = await gateway.fetch(
    new Request(`http://localhost${path}`, { ...init, body: JSON.stringify(body) }),
  );
  expect(response.ok).toBe(true);
  return response.text();
}

async function startByHttp(headers) {
  const workflowId = uniqueId();
  await post('/v0/workflows/start', { workflowType: 'steps', input: ['work'], workflowId }, headers);
  await client.getHandle(workflowId).result();
  return workflowId;
}

const parentOf = (traceId, flags = '01') => `00-${traceId}-00f067aa0ba902b7-${flags}`;

test("a request's traceparent is followed, and its baggage stays out of history", async () => {
  const [started, chatted] = [randomBytes(16).toString('hex'), randomBytes(16).toString('hex')];
  const spans = await traced(async () => {
    const id = await startByHttp({ traceparent: parentOf(started), tracestate: 'a=b', baggage: 'who=ada' });
    expect(await historyText(id)).not.toContain('who=ada');
    await post('/v0/chat/helper', { id: uniqueId(), message: 'Hello' }, { traceparent: parentOf(chatted) });
  });
  const [request] = named(spans, 'POST /v0/workflows/start');
  expect(request).toMatchObject({ traceId: started, parentSpanId: '00f067aa0ba902b7' });
  expect(named(spans, 'work')[0]).toMatchObject({ parentSpanId: request.spanId, traceState: 'a=b' });
  expect(named(spans, 'ai.run_model').map(({ traceId }) => traceId)).toEqual([chatted, chatted]);
});

test('a malformed traceparent starts a new trace, and an unsampled one gives no spans', async () => {
  const spans = await traced(async () => {
    for (const traceparent of ['nonsense', parentOf('0'.repeat(32)), parentOf('a'.repeat(32), '00')])
      await startByHttp({ traceparent });
  });
  expect(byTrace(spans)).toEqual(Array.from({ length: 2 }, () => ['POST /v0/workflows/start', 'work']));
});

test('with tracing off, history holds no trace context', async () => {
  script();
  const started = await startByHttp({ traceparent: parentOf('b'.repeat(32)) });
  const turn = await inSpan('caller', () => client.session(helper, uniqueId()).send('Hello'));
  await turn.result();
  for (const id of [started, turn.workflowId]) expect(await historyText(id)).not.toMatch(/trace(d|parent|")/);
});

test("spans have the GenAI attributes and no content, and a tool's own spans lie below its span", async () => {
  const sessionId = uniqueId();
  const spans = await traced(async () => {
    const calls = stubs.on('work', () =>
      inSpan('query', async () =>
        calls.length === 1 ? Promise.reject(new RangeError('private')) : 'private',
      ),
    );
    await (await client.session(helper, sessionId).send('Hello')).result();
  });
  expect(named(spans, 'ai.run_model')[0]).toMatchObject({
    resource: { 'service.name': 'perdure' },
    attributes: {
      'gen_ai.operation.name': 'chat',
      'gen_ai.provider.name': 'openai',
      'gen_ai.request.model': 'main',
      'gen_ai.request.temperature': 0.5,
      'gen_ai.agent.name': 'helper',
      'gen_ai.conversation.id': sessionId,
      'gen_ai.response.finish_reasons': ['tool-calls'],
      'gen_ai.usage.input_tokens': 100,
      'gen_ai.usage.output_tokens': 10,
      'perdure.cost_usd': 0.0002,
    },
  });
  const tools = named(spans, 'work');
  expect(tools).toMatchObject([
    {
      name: 'ai.run_tool',
      status: { code: 2 },
      attributes: { 'error.type': 'RangeError', 'perdure.attempt': 1 },
    },
    { status: { code: 0 }, attributes: { 'gen_ai.tool.call.id': 'call_0_0', 'perdure.attempt': 2 } },
  ]);
  expect(named(spans, 'query').map((span) => span.parentSpanId)).toEqual(tools.map((span) => span.spanId));
  expect(JSON.stringify(spans)).not.toMatch(/Hello|Be brief|Paris|Sunny|private|command_args/);
});

test('recordContent adds prompts and results, as bounded JSON without credentials', async () => {
  const spans = await traced(
    async () => {
      stubs.on('work', () => ({ apiKey: 'hunter2', pages: Array(20).fill('"'.repeat(9_000)) }));
      await app.run(helper, { message: 'Hello' });
    },
    { recordContent: true },
  );
  const json = ({ attributes }, key) => JSON.parse(attributes[`gen_ai.${key}`]);
  const [first, second] = named(spans, 'ai.run_model');
  expect(json(first, 'system_instructions')).toEqual([{ type: 'text', content: 'Be brief.' }]);
  expect(json(first, 'input.messages')).toEqual([
    { role: 'user', parts: [{ type: 'text', content: 'Hello' }] },
  ]);
  expect(json(first, 'output.messages')[0].parts).toMatchObject([{ type: 'tool_call', name: 'work' }]);
  expect(json(second, 'input.messages').at(-1).role).toBe('tool');
  expect(json(named(spans, 'work')[0], 'tool.call.arguments')).toEqual({ city: 'Paris' });
  expect(json(named(spans, 'work')[0], 'tool.call.result')).toContain('[redacted]');
  expect(JSON.stringify(spans)).not.toContain('hunter2');
  const lengths = spans.flatMap(({ attributes }) =>
    Object.values(attributes).map((each) => String(each).length),
  );
  expect(Math.max(...lengths)).toBeLessThan(33_000);
});

test('an unpriced call is flagged and has no cost, and a cancel is no error', async () => {
  provider.script('free', () => 'Free');
  const spans = await traced(async () => {
    await app.run(ask, 'free');
    const calls = stubs.on('work', (_, { signal }) => untilAborted(signal));
    const run = await client.start(steps, { input: ['work'] });
    await expect.poll(() => calls).toHaveLength(1);
    await run.cancel();
    await rejection(run.result());
  });
  const [{ attributes }] = named(spans, 'ai.run_model');
  expect([attributes['perdure.usage.unpriced'], attributes['perdure.cost_usd']]).toEqual([true, undefined]);
  expect(named(spans, 'work')).toMatchObject([
    { status: { code: 0 }, attributes: { 'perdure.stopped': 'cancelled' } },
  ]);
});

test("an app's own OpenTelemetry gets the spans, and initObservability leaves it alone", async () => {
  script();
  receiver.spans.length = 0;
  const serviceName = randomUUID();
  const own = new NodeSDK({ serviceName, metricReaders: [], logRecordProcessors: [] });
  own.start();
  onTestFinished(() => trace.disable());
  await app.run(steps, ['work']);
  await (await initObservability({ tracing: { enabled: true } })).shutdown();
  await app.run(steps, ['quick']);
  await own.shutdown();
  expect(byTrace(receiver.spans)).toEqual([
    ['ai.start_run', 'quick'],
    ['ai.start_run', 'work'],
  ]);
  expect(receiver.spans.every(({ resource }) => resource['service.name'] === serviceName)).toBe(true);
});
