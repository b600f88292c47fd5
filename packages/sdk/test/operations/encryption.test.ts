import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import {
  createClient,
  createRuntime,
  createWorker,
  EncryptionKeyError,
  filePayloadStore,
  RedisStreamBus,
} from '@perdure/sdk';
import { createGateway } from '@perdure/sdk/http';
import { replayHistories } from '@perdure/sdk/testing';
import proto from '@temporalio/proto';
import { Redis } from 'ioredis';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { findBinary } from '../../src/testing/download/find-binary.js';
import {
  address,
  collect,
  fileProvider,
  fixture,
  gate,
  historyOf,
  noise,
  PRICE,
  rejection,
  tempDir,
  temporal,
  testApp,
  uniqueId,
  untilStatus,
  watch,
} from '../support/harness.js';
import { post, refusalOf, serve } from '../support/http.js';
import { startRedis } from '../support/redis.js';
import { stubTools } from '../support/stubs.js';

const SECRET = 'the-vault-code-is-7781';
const [first, second] = [0, 1].map(() => randomBytes(32).toString('base64'));

const provider = await fileProvider();
const stubs = stubTools({ work: {}, quick: { local: true }, once: { retry: { maxAttempts: 1 } } });
const options = {
  workflowsPath: fixture('secrets.ts'),
  models: { main: { model: provider.model('main'), price: PRICE } },
  tools: stubs.tools,
};

async function clientWith(settings) {
  const client = await createClient({ address, ...settings });
  onTestFinished(() => client.close());
  return client;
}

const bytesOf = (events) => Buffer.from(proto.temporal.api.history.v1.History.encode({ events }).finish());

/** What someone without the key can read: the bytes, and what they hold zipped or in base64. */
function showsSecret(bytes) {
  const text = bytes.toString('latin1');
  const zipped = bytes.indexOf(Buffer.from([0x1f, 0x8b, 8]));
  const decoded = text.match(/[\w+/]{24,}/g)?.map((word) => Buffer.from(word, 'base64').toString()) ?? [];
  try {
    decoded.push(gunzipSync(bytes.subarray(zipped)).toString());
  } catch {
    // They only looked zipped.
  }
  return [text, ...decoded].some((each) => each.includes(SECRET));
}

/** Runs `spills`, and gives all that it left in each place. */
async function spill(context, encryption) {
  const { url } = await startRedis(context);
  const directory = tempDir();
  const settings = { encryption, payloadStore: filePayloadStore(directory) };
  const app = await testApp({ ...options, ...settings, streamBus: new RedisStreamBus(url) });
  const seen = gate();
  provider.script('main', async ({ number, step }, reply) => {
    if (number === 1) return reply.error(500, { message: SECRET });
    if (step === 0) return reply.call('work', { SECRET }).call('once', { SECRET }).finish();
    reply.text(SECRET);
    await seen.opened;
    reply.finish();
  });
  stubs.on('work', () => SECRET + noise(100_000));
  for (const name of ['quick', 'once']) stubs.on(name, () => Promise.reject(new Error(SECRET)));

  const run = await app.client().start('spills', { input: SECRET });
  const viewer = watch(run.stream());
  await expect.poll(viewer.text).toBe(SECRET);
  seen.open();
  await run.signal('end', SECRET);
  await expect(run.result()).rejects.toThrow(SECRET);
  await viewer.done;

  const request = { namespace: 'default', query: `TaskQueue = '${app.taskQueue}'` };
  const listed = async () => (await temporal.workflowService.listWorkflowExecutions(request)).executions;
  await expect.poll(listed).toHaveLength(4);
  const histories = [];
  for (const { execution } of await listed())
    histories.push({ ...execution, history: { events: await historyOf(execution.workflowId) } });
  const redis = new Redis(url);
  const entries = await Promise.all((await redis.keys('*')).map((key) => redis.xrange(key, '-', '+')));
  redis.disconnect();
  const files = readdirSync(directory, { recursive: true, withFileTypes: true }).filter((each) =>
    each.isFile(),
  );
  const places = {
    history: histories.map(({ history }) => bytesOf(history.events)),
    redis: entries.map((each) => Buffer.from(JSON.stringify(each))),
    store: files.map(({ parentPath, name }) => readFileSync(join(parentPath, name))),
  };
  const leaks = Object.keys(places).filter((place) => places[place].some(showsSecret));
  return { leaks, replays: await replayHistories({ ...options, ...settings, histories }) };
}

describe('a secret in prompts, tool data, signals and errors', () => {
  test('is in history, Redis and the store without encryption', async (context) => {
    expect((await spill(context, undefined)).leaks).toEqual(['history', 'redis', 'store']);
  });

  test('is in none of them with it, and the histories replay', async (context) => {
    const { leaks, replays } = await spill(context, first);
    expect(leaks).toEqual([]);
    expect(replays.map(({ error }) => error)).toEqual([undefined, undefined, undefined, undefined]);
  });

  test('is in no heartbeat, and still streams from one', async () => {
    vi.stubEnv('PERDURE_ENCRYPTION_KEY', first);
    onTestFinished(() => void vi.unstubAllEnvs());
    const { workflowsPath, ...parts } = options;
    const taskQueue = uniqueId();
    const worker = await createWorker({
      address,
      taskQueue,
      workflowsPath,
      runtime: createRuntime(parts),
      shutdownGraceTime: 0,
    });
    void worker.run();
    onTestFinished(() => worker.shutdown());
    provider.script('main', (_, reply) => void reply.text(SECRET));
    const run = await (await clientWith({ taskQueue })).start('teller', { input: { message: 'Hi' } });
    await expect.poll(watch(run.stream()).text).toBe(SECRET);

    const request = { namespace: 'default', execution: { workflowId: run.id } };
    const [{ heartbeatDetails }] = (await temporal.workflowService.describeWorkflowExecution(request))
      .pendingActivities;
    expect(showsSecret(Buffer.from(heartbeatDetails.payloads[0].data))).toBe(false);
    await run.cancel();
  });
});

async function parked(encryption) {
  const app = await testApp({ ...options, encryption });
  const run = await (await clientWith({ encryption })).start('waits', { taskQueue: app.taskQueue });
  await untilStatus(run, 'waiting');
  await app.close();
  const deploy = (more) => testApp({ ...options, taskQueue: app.taskQueue, ...more });
  return { run, deploy };
}

test.for([
  ['rotated', first, { key: second, otherKeys: [first] }],
  ['turned on', undefined, `${second}, ${first}`],
])('an open run goes on when the key is %s', async ([, before, encryption]) => {
  stubs.on('once');
  const { run, deploy } = await parked(before);
  const handle = (await deploy({ encryption })).client().getHandle(run.id);
  await handle.signal('go', 'now');
  expect(await handle.result()).toEqual({ said: 'now' });
  expect((await collect(handle.stream())).at(-1)).toMatchObject({ status: 'completed' });
  await expect(run.result()).rejects.toThrow(EncryptionKeyError);
});

test.for([
  ['no key', undefined, /has no key/],
  ['a wrong key', second, /has only [0-9a-f]{12}/],
])('a client with %s can read nothing, and is told why', async ([, encryption, explanation]) => {
  const run = await (await clientWith({ encryption: first })).start('waits', { taskQueue: uniqueId() });
  const handle = (await clientWith({ encryption })).getHandle(run.id);
  for (const error of await Promise.all([handle.getState(), collect(handle.stream())].map(rejection))) {
    expect(error).toBeInstanceOf(EncryptionKeyError);
    expect(error.message).toMatch(explanation);
  }
});

test('a worker with no key or a wrong one fails no run, and uses up no attempt', async () => {
  const calls = stubs.on('once');
  const { run, deploy } = await parked(first);
  const failures = async (kind) =>
    (await historyOf(run.id)).map((event) => event[kind]?.failure.message).join();
  const keyless = await deploy({});
  await run.signal('go', 'now');
  await expect.poll(() => failures('workflowTaskFailedEventAttributes')).toMatch(/has no key/);
  await keyless.close();

  const planner = await deploy({ encryption: first, temporal: { enableNonLocalActivities: false } });
  await expect.poll(async () => (await run.getState()).currentStep?.name).toBe('once');
  await planner.close();
  const wrong = await deploy({ encryption: second });
  await expect.poll(() => failures('activityTaskFailedEventAttributes')).toMatch(/has only/);
  await wrong.close();

  await deploy({ encryption: first });
  expect(await run.result()).toEqual({ said: 'now' });
  expect(calls).toHaveLength(1);
});

test.for([
  ['a wrong key', second],
  ['no key', undefined],
])('a client with %s writes nothing into a run or a session', async ([, encryption]) => {
  provider.script('main', () => 'Hello');
  stubs.on('once');
  const app = await testApp({ ...options, encryption: first });
  const [right, wrong] = [app.client(), await clientWith({ encryption, taskQueue: app.taskQueue })];
  const [run, id] = [await right.start('waits'), uniqueId()];
  await (await right.session('teller', id).send('Hi')).result();

  await expect(wrong.getHandle(run.id).signal('go', 'wrong')).rejects.toThrow(EncryptionKeyError);
  await expect(wrong.session('teller', id).send('Hi')).rejects.toThrow(EncryptionKeyError);
  await expect(run.query('throws')).rejects.toThrow('failed: no answer');
  await expect(run.query('unknown')).rejects.toThrow('no such query');
  await run.signal('go', 'right');
  expect(await run.result()).toEqual({ said: 'right' });
  expect(await (await right.session('teller', id).send('Hi')).result()).toMatchObject({ reply: 'Hello' });
});

test.for(['hunter2', { key: 'hunter2' }, { key: first, otherKeys: ['hunter2'] }, { keys: ['hunter2'] }, ''])(
  'a bad key is refused and not quoted (%#)',
  async (encryption) => {
    const error = await rejection(createClient({ address, encryption }));
    expect(error).toMatchObject({ name: 'ConfigurationError', message: expect.stringMatching(/base64/) });
    expect(error.message).not.toMatch(/hunter2/);
  },
);

describe('the codec endpoint', () => {
  test("shows payloads to Temporal's CLI, and only with the token", async () => {
    stubs.on('once');
    const app = await testApp({ ...options, encryption: first });
    const run = await app.client().start('waits');
    await run.signal('go', SECRET);
    await run.result();
    const origin = await serve(
      createGateway({ client: app.client(), workflows: [], accessToken: 't', codec: true }),
      onTestFinished,
    );
    const cli = await findBinary({ env: process.env, sources: [], log() {} });
    const show = async (...more) =>
      promisify(execFile)(cli, ['workflow', 'result', '--address', address, '-w', run.id, ...more]);

    expect((await show()).stdout).not.toContain(SECRET);
    const endpoint = ['--codec-endpoint', `${origin}/v0/codec`];
    expect((await show(...endpoint, '--codec-auth', 'Bearer t')).stdout).toContain(SECRET);
    expect(await refusalOf(post(`${origin}/v0/codec/decode`, { payloads: [] }))).toEqual([
      401,
      'UNAUTHORIZED',
    ]);
  });

  test('is off by default, asks authorize, and refuses what was changed', async () => {
    const client = await clientWith({ encryption: first });
    const at = (more) => serve(createGateway({ client, workflows: [], ...more }), onTestFinished);
    const plain = { payloads: [{ metadata: { encoding: btoa('json/plain') }, data: btoa('1') }] };
    const closed = await at({ allowUnauthenticated: true });
    expect(await refusalOf(post(`${closed}/v0/codec/decode`, plain))).toEqual([404, 'NOT_FOUND']);
    const guarded = await at({ codec: true, authorize: (_, { action }) => action !== 'codec' });
    expect(await refusalOf(post(`${guarded}/v0/codec/decode`, plain))).toEqual([403, 'FORBIDDEN']);

    const open = await at({ codec: true, allowUnauthenticated: true });
    const sealed = await (await post(`${open}/v0/codec/encode`, plain)).json();
    expect(await (await post(`${open}/v0/codec/decode`, sealed)).json()).toEqual(plain);
    const bytes = Buffer.from(sealed.payloads[0].data, 'base64');
    bytes[30] ^= 1;
    sealed.payloads[0].data = bytes.toString('base64');
    expect((await (await post(`${open}/v0/codec/decode`, sealed)).json()).error.message).toMatch(
      /was changed/,
    );
  });
});
