import { readFileSync } from 'node:fs';
import {
  AgentNotFoundError,
  createClient,
  InvalidInputError,
  nonRetryable,
  RunCancelledError,
  RunConflictError,
  RunNotFoundError,
  ToolTimeoutError,
  UnknownModelError,
  UnknownToolError,
  UnserializableValueError,
} from '@perdure/sdk';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import * as core from '../fixtures/core.js';
import {
  address,
  collect,
  fileApp,
  fileProvider,
  fixture,
  gate,
  historyOf,
  ofType,
  PRICE,
  rejection,
  temporal,
  uniqueId,
  untilAborted,
  untilStatus,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({
  lookup: {},
  other: {},
  strict: {
    input: z.object({ id: z.string(), count: z.number().default(1) }),
    output: z.object({ ok: z.boolean() }),
  },
  hasty: { timeout: 100, retry: { maxAttempts: 2, initialDelay: 0 } },
  quick: { local: true },
});
const app = await fileApp({
  workflowsPath: fixture('core.ts'),
  models: {
    main: { model: provider.model('main'), price: PRICE },
    second: { model: provider.model('second'), price: PRICE },
  },
  tools: stubs.tools,
  // Nothing stays in memory between tasks, so every step follows a replay.
  temporal: { maxCachedWorkflows: 0 },
});
const client = app.client();
const callTool = (name, input) => app.run(core.callsTool, { name, input });

describe('a workflow', () => {
  test('runs a child, a model and a tool, and knows what they cost', async () => {
    provider.script('second', ({ last }) => `about ${last}`);
    const requests = provider.script('main', ({ last }) => `draft ${last}`);
    stubs.on('lookup', ({ text }) => ({ published: text }));
    const run = await client.start(core.brief, { input: { topic: 'tides' } });
    const { published, draft, metadata } = await run.result();

    expect(published).toEqual({ published: 'draft about tides' });
    expect(draft).toMatchObject({
      finishReason: 'stop',
      usage: { inputTokens: 100, outputTokens: 10 },
      costUsd: 0.0002,
    });
    expect(requests()[0].body.temperature).toBe(0.5);
    expect(metadata).toMatchObject({ runId: run.id, accumulatedCost: 0.0004, usage: { inputTokens: 200 } });
  });

  test('may be described by an object', async () => {
    expect(await app.run(core.described, 7)).toEqual([7, 7]);
  });

  test('is known by its name alone, exported or not', async () => {
    expect(await app.run('callsUnexported')).toBe('found');
    expect(await app.run('toString')).toBe('mine');
    await expect(app.run('namedLikeAMethod')).rejects.toThrow(AgentNotFoundError);
  });

  test('takes signals in order, also those sent before it waits, and times out on others', async () => {
    const run = await client.start(core.waits);
    await run.signal('note', { at: new Date(5) });
    await run.signal('note', 'two');
    expect(await run.result()).toEqual({
      first: { at: new Date(5) },
      second: 'two',
      late: { name: 'SignalTimeoutError', signalName: 'never', timeoutMs: 50 },
    });
  });

  test('ends when its code does, whatever steps it left behind', async () => {
    const failed = gate();
    stubs.on('lookup', () => {
      failed.open();
      throw nonRetryable('nobody awaits this');
    });
    stubs.on('other', () => failed.opened);
    expect(await app.run(core.leavesStepsBehind)).toBe('done');
  });

  test('can be cancelled while a tool runs', async () => {
    const calls = stubs.on('lookup', (_, { signal }) => untilAborted(signal));
    const run = await client.start(core.callsTool, { input: { name: 'lookup' } });
    await expect.poll(() => calls.length).toBe(1);
    await run.cancel();
    await expect(run.result()).rejects.toThrow(RunCancelledError);
    expect(calls.map(({ signal }) => signal.aborted)).toEqual([true]);
  });
});

describe("beside Temporal's own tools", () => {
  test('a run takes plain input and gives plain output', async () => {
    const options = { taskQueue: app.taskQueue, workflowId: uniqueId(), args: [{ text: 'hi' }] };
    expect(await temporal.workflow.execute('shout', options)).toEqual({ loud: 'HI' });
  });

  test('a plain workflow in the same file works, also as a child', async () => {
    expect(await app.run('plainTemporal', 'one')).toBe('plain one');
    expect(await app.run(core.runs, { name: 'plainTemporal', input: 'two' })).toBe('plain two');
  });

  test('each step has a summary for the Web UI', async () => {
    provider.script('second', () => 'a');
    provider.script('main', () => 'b');
    stubs.on('lookup');
    const run = await client.start(core.brief, { input: { topic: 'x' } });
    await run.result();
    const summaries = (await historyOf(run.id))
      .filter((event) => !event.markerRecordedEventAttributes)
      .flatMap(({ userMetadata }) => userMetadata?.summary?.data ?? []);
    expect(summaries.map((data) => JSON.parse(Buffer.from(data).toString()))).toEqual([
      'run helper',
      'main',
      'lookup',
    ]);
  });
});

describe('starting', () => {
  test('the same id again attaches to that run, open or closed', async () => {
    const calls = stubs.on('lookup');
    const start = (n) => client.start(core.callsTool, { id, input: { name: 'lookup', input: { n } } });
    const id = uniqueId();
    const results = await Promise.all([start(1), start(1)].map(async (run) => (await run).result()));
    expect([...results, await (await start(2)).result(), await client.getHandle(id).result()]).toEqual(
      Array(4).fill({ n: 1 }),
    );
    expect(calls).toHaveLength(1);
    await expect(client.start(core.described, { id })).rejects.toThrow(RunConflictError);
  });

  test('input that fails its schema is refused by the client, or else fails the run', async () => {
    for (const definition of [core.shout, 'shout']) {
      const error = await rejection(app.run(definition, { text: 3 }));
      expect(error).toBeInstanceOf(InvalidInputError);
      expect(error.issues).toEqual([{ path: 'text', message: expect.stringContaining('string') }]);
    }
    await expect(app.run('helper', { mesage: 'hi' })).rejects.toThrow(
      /message: is required; mesage: is not one of/,
    );
  });

  test('an unknown name fails the run, and names the choices', async () => {
    const error = await rejection(app.run('suport', { message: 'hi' }));
    expect(error).toBeInstanceOf(AgentNotFoundError);
    expect(error).toMatchObject({
      agentType: 'suport',
      availableTypes: expect.arrayContaining(['assistant', 'brief']),
    });
  });

  test('an unknown id is a typed error', async () => {
    const run = client.getHandle(uniqueId());
    for (const call of [
      run.result(),
      run.getState(),
      run.signal('a'),
      run.cancel(),
      collect(run.stream()),
    ].map(rejection)) {
      expect(await call).toBeInstanceOf(RunNotFoundError);
    }
  });

  test('a run that no worker picks up makes the client warn', async () => {
    const warnings = [];
    const taskQueue = uniqueId('nobody');
    const lonely = await createClient({
      address,
      taskQueue,
      logger: { warn: (message) => warnings.push(message) },
    });
    onTestFinished(() => lonely.close());
    await (await lonely.start('described', { taskQueue: app.taskQueue })).result();
    // On a busy machine even that one may have waited, which is a warning of its own.
    warnings.length = 0;
    await lonely.start('described');
    await expect.poll(() => warnings).toEqual([expect.stringContaining(`task queue "${taskQueue}"`)]);
  });

  test('list() gives the top-level runs, by name and status', async () => {
    const run = await client.start(core.callsUnexported, { id: uniqueId('it\'s \\ a "run"') });
    await run.result();
    const ids = async (options) => (await collect(client.list(options))).map(({ id }) => id);
    await expect.poll(() => ids({ name: 'callsUnexported', status: 'completed' })).toContain(run.id);
    expect(await ids({ status: 'failed' })).not.toContain(run.id);
    expect(await ids({ name: ['unexported', "x') OR WorkflowType NOT IN ('x"] })).toEqual([]);
    for (const options of [{ name: 'x\\' }, { taskQueue: 'a"b' }, { schedule: "'a'" }])
      await expect(ids(options)).rejects.toThrow('text that Temporal can search for');
  });
});

describe('an error in user code', () => {
  test.each([
    [{}, TypeError, /Cannot read properties of undefined/],
    ['text', Error, /^just text$/],
    ['function', UnserializableValueError, /The result of "throws" has a function at callback/],
  ])('fails the run with that error: %j', async (input, type, message) => {
    const error = await rejection(app.run(core.throws, input));
    expect(error).toBeInstanceOf(type);
    expect(error.message).toMatch(message);
  });

  test("reaches the parent as it is, with a stack that points at the user's file", async () => {
    const error = await rejection(app.run(core.runs, { name: 'throws', input: {} }));
    expect(error).toBeInstanceOf(TypeError);
    expect(error.stack).toMatch(/fixtures\/core\.ts:\d+/);
  });

  test('keeps its name, message, code and cause, live and on replay', async () => {
    class CardError extends Error {
      code = 'declined';
      config = { headers: { authorization: 'Bearer hunter2hunter2hunter2' } };
    }
    stubs.on('lookup', () =>
      Promise.reject(nonRetryable(new CardError('No funds', { cause: new Error('bank') }))),
    );
    const run = await client.start(core.catches);
    await untilStatus(run, 'waiting');
    await run.signal('go');
    const seen = { name: 'CardError', message: 'No funds', code: 'declined', cause: 'bank' };
    expect(await run.result()).toEqual({ ...seen, isError: true });
    const events = await collect(run.stream());
    expect(ofType(events, 'custom')[0].data).toEqual(seen);
    expect(JSON.stringify(events)).not.toContain('hunter2');
  });

  test('names the valid choices for an unknown tool or model', async () => {
    const tool = await rejection(callTool('lokup'));
    expect(tool).toBeInstanceOf(UnknownToolError);
    expect(tool.availableTools).toContain('lookup');
    const model = await rejection(app.run(core.callsModel, { name: 'mian', options: { prompt: 'hi' } }));
    expect(model).toBeInstanceOf(UnknownModelError);
    expect(model.message).toContain('main, second');
  });

  test.each([[{}], [{ prompt: '' }], [{ prompt: 'a', temprature: 1 }], [{ messages: [{ role: 'robot' }] }]])(
    'says what is wrong with the options of ctx.model: %j',
    (options) =>
      expect(app.run(core.callsModel, { name: 'main', options })).rejects.toThrow(InvalidInputError),
  );
});

describe('a tool', () => {
  test.each(['lookup', 'quick'])('gets three attempts, all with one idempotency key: %s', async (name) => {
    const calls = stubs.on(name, (_, { attempt }) => Promise.reject(new Error(`try ${attempt}`)));
    await expect(callTool(name)).rejects.toThrow('try 3');
    await expect(callTool(name)).rejects.toThrow('try 3');
    expect(calls.map(({ attempt }) => attempt)).toEqual([1, 2, 3, 1, 2, 3]);
    expect(new Set(calls.slice(0, 3).map(({ idempotencyKey }) => idempotencyKey)).size).toBe(1);
    expect(calls[3].idempotencyKey).not.toBe(calls[0].idempotencyKey);
  });

  test('that is local needs no activity', async () => {
    stubs.on('quick', ({ n }) => n + 1);
    const run = await client.start(core.callsTool, { input: { name: 'quick', input: { n: 1 } } });
    expect(await run.result()).toBe(2);
    expect((await historyOf(run.id)).filter((event) => event.activityTaskScheduledEventAttributes)).toEqual(
      [],
    );
    expect(ofType(await collect(run.stream()), 'step-finish')).toMatchObject([
      { kind: 'tool', name: 'quick', output: 2 },
    ]);
  });

  test('has its input and its output checked, and runs once at most for either', async () => {
    const calls = stubs.on('strict', () => ({ ok: 'yes' }));
    await expect(callTool('strict', { id: 1 })).rejects.toThrow(/Invalid input for tool "strict": id: /);
    await expect(callTool('strict', { id: 'a' })).rejects.toThrow(/Invalid output from tool "strict": ok: /);
    expect(calls.map(({ input }) => input)).toEqual([{ id: 'a', count: 1 }]);
  });

  test('is aborted at its timeout', async () => {
    const calls = stubs.on('hasty', (_, { signal }) => untilAborted(signal));
    await expect(callTool('hasty')).rejects.toThrow(ToolTimeoutError);
    expect(calls.map(({ signal }) => signal.aborted)).toEqual([true, true]);
  });
});

describe('values', () => {
  test('arrive as what they were', async () => {
    const input = {
      bytes: new Uint8Array([0, 255, 7]),
      date: new Date(1e12),
      more: [
        10n ** 30n,
        Number.NaN,
        undefined,
        new Map([[1, new Set(['a'])]]),
        new URL('https://example.com/a'),
      ],
      $perdure: 'bytes',
      text: 'nul \0 and half \ud83d',
    };
    const calls = stubs.on('lookup');
    expect(await app.run(core.kinds, input)).toEqual({ value: input, isBytes: true, isDate: true });
    expect(calls[0].input).toEqual(input);
  });

  test.each([
    ['a function', { user: { save() {} } }, 'output.user.save'],
    ['an instance of WeakMap', { rows: [new WeakMap()] }, 'output.rows.0'],
  ])('that cannot be recorded name the tool and the field: %s', async (found, output, path) => {
    const calls = stubs.on('lookup', () => output);
    const error = await rejection(callTool('lookup'));
    expect(error).toBeInstanceOf(UnserializableValueError);
    expect(error.message).toContain(`The result of tool "lookup" has ${found} at ${path}`);
    expect(calls).toHaveLength(1);
  });

  test('with U+0000 or half a surrogate pair may also be in an error', async () => {
    stubs.on('lookup', () => Promise.reject(nonRetryable('nul \0 half \ud83d')));
    expect((await rejection(callTool('lookup'))).message).toBe('nul \0 half \ud83d');
  });
});

test("a run that uses Node's globals fails with the remedy", async () => {
  await expect(app.run('fetches')).rejects.toThrow(/fetch is not defined\. .* use them in a tool/);
});

test.each(['session:a:b', 'service:a', 'role:a', 'channel:a', 'a~1', 'a~t1'])(
  'no run may take the id %s',
  async (id) => {
    await expect(app.client().start('fetches', { id })).rejects.toMatchObject({ name: 'InvalidInputError' });
  },
);

test("a failure's stack names the line in the workflows file", async () => {
  const line =
    readFileSync(fixture('core.ts'), 'utf8')
      .split('\n')
      .findIndex((text) => text.includes("'fetches'")) + 1;
  const { stack } = await rejection(app.run('fetches'));
  expect(stack).toContain(`core.ts:${line}:`);
  expect(stack).toMatch(/perform-run\.js:\d+/);
});
