import { fileURLToPath } from 'node:url';
import { ConfigurationError, createClient, createRuntime, createWorker, nonRetryable } from '@perdure/sdk';
import { defaultPayloadConverter } from '@temporalio/common';
import proto from '@temporalio/proto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { doubles, obeys, talker } from '../fixtures/temporal.js';
import {
  address,
  collect,
  fileProvider,
  fixture,
  gate,
  historyOf,
  historyText,
  PRICE,
  rejection,
  temporal as temporalClient,
  testApp,
  uniqueId,
  untilStatus,
  watch,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({ work: {} });
const parts = { models: { main: { model: provider.model('main'), price: PRICE } }, tools: stubs.tools };
const workflowsPath = fixture('temporal.ts');
const pathOf = (name) => fileURLToPath(fixture(name));

const setUps = {
  createApp: async (temporal) => (await testApp({ ...parts, workflowsPath, temporal })).client(),
  async 'createWorker and createClient'(temporal) {
    const settings = { address, taskQueue: uniqueId('queue') };
    const worker = await createWorker({
      ...settings,
      runtime: createRuntime(parts),
      workflowsPath,
      temporal,
    });
    void worker.run();
    const { dataConverter, interceptors } = temporal;
    const client = await createClient({
      ...settings,
      temporal: { dataConverter, interceptors: interceptors?.client },
    });
    onTestFinished(() => Promise.all([worker.shutdown(), client.close()]));
    return client;
  },
};

const { Payload } = proto.temporal.api.common.v1;
const flipped = (bytes) => Uint8Array.from(bytes, (byte) => byte ^ 0xff);
const codec = {
  encode: async (payloads) =>
    payloads.map((payload) => ({
      metadata: { encoding: Buffer.from('binary/flipped') },
      data: flipped(Payload.encode(payload).finish()),
    })),
  decode: async (payloads) =>
    payloads.map((payload) =>
      Buffer.from(payload.metadata.encoding).toString() === 'binary/flipped'
        ? Payload.decode(flipped(payload.data))
        : payload,
    ),
};

describe.each(Object.entries(setUps))('%s', (_name, setUp) => {
  test('a header goes from a client interceptor through a workflow interceptor to an activity interceptor', async () => {
    const stamp = (how) => (input, next) =>
      next({ ...input, headers: { ...input.headers, tenant: defaultPayloadConverter.toPayload(how) } });
    const seen = [];
    const execute = (input, next) => {
      if (input.headers.tenant) seen.push(defaultPayloadConverter.fromPayload(input.headers.tenant));
      return next(input);
    };
    const workflow = {
      startWithDetails: stamp('start'),
      signalWithStart: stamp('signal'),
      startUpdateWithStart: (input, next) =>
        next({ ...input, workflowStartHeaders: { tenant: defaultPayloadConverter.toPayload('session') } }),
    };
    const client = await setUp({
      interceptors: {
        client: { workflow: [workflow], schedule: [{ create: stamp('schedule') }] },
        workflowModules: [pathOf('workflow-interceptors.ts')],
        activity: [() => ({ inbound: { execute } })],
      },
    });
    stubs.on('work');
    provider.script('main', () => 'Hello');
    await (await client.start(doubles, { input: { n: 1 } })).result();
    await (
      await client.start(obeys, { signal: { name: 'do', payload: { tool: 'work', end: true } } })
    ).result();
    await (await client.session(talker, uniqueId()).send('Hi')).result();
    const schedule = await client.schedules.create(doubles, {
      id: uniqueId(),
      cron: '@yearly',
      input: { n: 1 },
    });
    onTestFinished(() => schedule.delete());
    await (await schedule.trigger()).result();
    expect(seen).toEqual(['start', 'signal', 'session', 'schedule']);
  });

  test('streams, state, sessions, failures and retries work under a codec and both converters', async () => {
    const converters = pathOf('converters.cjs');
    const client = await setUp({
      dataConverter: {
        payloadCodecs: [codec],
        payloadConverterPath: converters,
        failureConverterPath: converters,
      },
    });
    const rest = gate();
    stubs.on('work');
    provider.script('main', async ({ step }, reply) => {
      if (step === 0) return reply.call('work', { secret: 1 }).finish();
      reply.text('A secret');
      await rest.opened;
      return reply.text(' kept').finish();
    });
    const session = client.session(talker, uniqueId());
    const turn = await session.send('My secret');
    const viewer = watch(turn.stream());
    await expect.poll(viewer.text).toBe('A secret');
    expect(await turn.getState()).toMatchObject({ status: 'running', partialReply: 'A secret' });
    rest.open();
    expect((await viewer.done).at(-1)).toMatchObject({ output: { reply: 'A secret kept' } });
    await (await session.send('Another secret')).result();
    expect(await session.messages()).toHaveLength(6);

    stubs.on('work', () => Promise.reject(nonRetryable(new RangeError('The secret is wrong'))));
    const run = await client.start(doubles, { input: { n: 1 } });
    expect(await rejection(run.result())).toMatchObject({
      name: 'RangeError',
      message: 'The secret is wrong',
    });
    expect((await collect(run.stream())).at(-2).error.message).toBe('The secret is wrong');
    for (const id of [turn.workflowId, run.id]) expect(await historyText(id)).not.toMatch(/secret|terces/);
    const [{ workflowExecutionStartedEventAttributes: started }] = await historyOf(run.id);
    const [input] = await codec.decode(started.input.payloads);
    expect(Buffer.from(input.data).toString()).toBe('}1:"n"{');
    stubs.on('work');
    expect(await (await run.retry()).result()).toEqual({ n: 2 });
    const plain = await client.startWorkflow('plainFailure');
    expect(await rejection(plain.result())).toMatchObject({ name: 'Plain', message: 'The secret ran out' });
  });
});

test("createClient refuses interceptors in a worker's shape, which would never run", async () => {
  const error = await rejection(createClient({ address, temporal: { interceptors: { client: {} } } }));
  expect(error).toBeInstanceOf(ConfigurationError);
});

test.each([
  [true, /at /],
  [undefined, /^$/],
])(
  "with showStackTraceSources %s, Temporal's call-stack query gives %s",
  async (showStackTraceSources, stack) => {
    const app = await testApp({
      ...parts,
      workflowsPath: fixture('http.ts'),
      models: { ...parts.models, other: parts.models.main },
      tools: stubTools({ work: {}, refund: {} }).tools,
      temporal: { showStackTraceSources },
    });
    const run = await app.client().start('waiter');
    await untilStatus(run, 'waiting');
    expect(await temporalClient.workflow.getHandle(run.id).query('__stack_trace')).toMatch(stack);
  },
);
