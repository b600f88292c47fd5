import {
  LinkedRunError,
  QueryError,
  RestartBudgetError,
  RunCancelledError,
  ToolCallNotFoundError,
  ToolTimeoutError,
} from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as systems from '../fixtures/systems.js';
import {
  collect,
  fileApp,
  fixture,
  ofType,
  rejection,
  untilAborted,
  untilStatus,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const stubs = stubTools({
  work: {},
  once: { retry: { maxAttempts: 1 } },
  later: { output: z.object({ ok: z.boolean() }) },
});
const model = scriptedModel([
  { toolCalls: [{ name: 'later' }] },
  ({ toolResults }) => JSON.stringify(toolResults[0].output),
]);
const app = await fileApp({
  workflowsPath: fixture('systems.ts'),
  tools: stubs.tools,
  agents: [agent('patient', { model, tools: ['later'] })],
});
const client = app.client();

async function told(run, name) {
  for await (const event of run.stream())
    if (event.name === name && event.type === 'custom') return event.data;
}

describe('a spawned child', () => {
  test.each([
    [undefined, 'cancelled'],
    ['abandon', 'waiting'],
  ])('is signalled and cancelled, and with onParentEnd %s is left %s', async (policy, status) => {
    const run = await client.start(systems.spawns, { input: policy });
    expect(await run.result()).toEqual(['hello', 'RunCancelledError']);
    await untilStatus(client.getHandle(await told(run, 'left')), status);
    expect((await collect(run.stream())).at(-1)).toMatchObject({ runId: run.id, status: 'completed' });
  });

  test('can be waited for', async () => {
    const run = await client.start(systems.spawns, { input: 'wait' });
    const child = client.getHandle(await told(run, 'left'));
    await untilStatus(run, 'waiting');
    await child.signal('end', 'late');
    await run.result();
    expect(await child.result()).toBe('late');
  });
});

describe('ctx.map', () => {
  test('fans out over 1,000 children', { timeout: 480_000 }, async () => {
    expect(await app.run(systems.maps, { count: 1_000, children: true, concurrency: 50 })).toEqual(
      Array.from({ length: 1_000 }, (_, n) => n),
    );
  });

  test('keeps to its concurrency, and starts no more after an error', async () => {
    const calls = stubs.on('work', ({ n }, { signal }) =>
      n === 2 ? Promise.reject(new Error('broke')) : untilAborted(signal),
    );
    await expect(app.run(systems.maps, { count: 100, concurrency: 3 })).rejects.toThrow('broke');
    expect(new Set(calls.map(({ input }) => input.n))).toEqual(new Set([0, 1, 2]));
  });
});

describe.each(['its child', 'another run'])('watching %s', (whom) => {
  async function watching(how, traps) {
    const other = whom === 'its child' ? undefined : (await client.start(systems.waits)).id;
    const run = await client.start(systems.watches, { input: { how, traps, other } });
    return { run, target: client.getHandle(await told(run, 'watching')) };
  }

  test('a monitor hears of its end', async () => {
    const { run, target } = await watching('monitor');
    await target.signal('end', 'bye');
    expect(await run.result()).toEqual({ id: target.id, status: 'completed', output: 'bye' });
  });

  test('a link fails with it, unless it traps exits', async () => {
    const [linked, trapping] = await Promise.all([watching('link'), watching('link', true)]);
    await Promise.all([linked, trapping].map(({ target }) => target.signal('end', 'fail')));
    const error = await rejection(linked.run.result());
    expect(error).toBeInstanceOf(LinkedRunError);
    expect(error.cause.message).toBe('told to fail');
    expect(await trapping.run.result()).toMatchObject({
      status: 'failed',
      error: { message: 'told to fail' },
    });
  });

  test('a link takes it along when it is cancelled', async () => {
    const { run, target } = await watching('link');
    await run.cancel();
    await expect(run.result()).rejects.toThrow(RunCancelledError);
    await expect(target.result()).rejects.toThrow(RunCancelledError);
  });
});

describe('a supervisor', () => {
  const countsOf = (calls) =>
    ['a', 'b'].map((name) => calls.filter(({ input }) => input.name === name).length);
  function failing(times) {
    const calls = stubs.on('once', async ({ name }) => {
      if (name === 'b') return name;
      await expect.poll(() => countsOf(calls)[1]).toBeGreaterThan(0);
      if (countsOf(calls)[0] <= times) throw new Error('crashed');
      return name;
    });
    return calls;
  }

  test.each([
    ['one-for-one', [2, 1]],
    ['one-for-all', [2, 2]],
  ])('restarts %s, and shows its state', async (strategy, counts) => {
    const calls = failing(1);
    const run = await client.start(systems.supervises, { input: { strategy } });
    expect(await run.result()).toEqual({ a: 'a', b: 'b' });
    expect(countsOf(calls)).toEqual(counts);
    const state = await run.query(systems.supervisorState);
    expect(state).toMatchObject({
      status: 'completed',
      children: [{ restarts: 1, lastError: 'crashed' }, { restarts: counts[1] - 1 }],
    });
    const told = ofType(await collect(run.stream()), 'custom').map(({ data }) => data);
    const latest = new Map(told.flatMap(({ children }) => children).map((child) => [child.name, child]));
    expect({ ...told.at(-1), children: [...latest.values()] }).toEqual(state);
    await expect(run.query('unknown')).rejects.toThrow(QueryError);
  });

  test('fails once its restart budget is spent', async () => {
    const calls = failing(Infinity);
    const error = await rejection(app.run(systems.supervises, { maxRestarts: 2 }));
    expect(error).toBeInstanceOf(RestartBudgetError);
    expect([error.cause.message, countsOf(calls)]).toEqual(['crashed', [3, 1]]);
  });

  test('forgets the restarts that are outside its window', async () => {
    failing(3);
    expect(await app.run(systems.supervises, { maxRestarts: 1, within: 100, restartDelay: 150 })).toEqual({
      a: 'a',
      b: 'b',
    });
  });

  test.for(['returns', 'throws', 'stops'])('ends when its run %s, whatever its children do', async (how) => {
    const run = await client.start(systems.leavesSupervisor, { input: how });
    expect(await run.result().catch(({ message }) => message)).toBe(how);
    expect(ofType(await collect(run.stream()), 'run-start')).toHaveLength(3);
  });

  test('fails a run that never asks for its result', async () => {
    failing(Infinity);
    await expect(app.run(systems.forgetsSupervisor)).rejects.toThrow(RestartBudgetError);
  });

  test('has its budget again after retry()', async () => {
    failing(3);
    const run = await client.start(systems.supervises, { input: { maxRestarts: 1 } });
    await expect(run.result()).rejects.toThrow(RestartBudgetError);
    expect(await (await run.retry()).result()).toEqual({ a: 'a', b: 'b' });
  });

  test('restarts nothing once its run is cancelled', async () => {
    const calls = stubs.on('once', (_, { signal }) => untilAborted(signal));
    const run = await client.start(systems.supervises, { input: {} });
    await expect.poll(() => calls.length).toBe(2);
    await run.cancel();
    await expect(run.result()).rejects.toThrow(RunCancelledError);
    expect(calls).toHaveLength(2);
  });
});

describe('a tool', () => {
  const call = (name) => client.start(systems.callsTool, { input: { name } });

  test('is completed by its first token after retry(), also if it forgot to return', async () => {
    const calls = stubs.on(
      'later',
      (_, { completeLater }) => void completeLater(calls.length > 1 ? {} : { timeout: 1 }),
    );
    const run = await call('later');
    await expect(run.result()).rejects.toThrow(ToolTimeoutError);
    await run.retry();
    await expect.poll(() => calls).toHaveLength(2);
    await client.completeTool(calls[0].token, { ok: true });
    expect(await run.result()).toEqual({ ok: true });
  });

  test('keeps its progress across attempts and interrupts', async () => {
    const calls = stubs.on('work', (_, { attempt, progress, saveProgress, signal }) => {
      if (attempt !== 2) saveProgress({ page: attempt, at: new Date(attempt) });
      return attempt < 3
        ? Promise.reject(new Error('flaked'))
        : attempt === 3
          ? untilAborted(signal)
          : progress;
    });
    const run = await call('work');
    await expect.poll(() => calls.length).toBe(3);
    await run.interrupt();
    expect(await (await run.resume()).result()).toEqual({ page: 3, at: new Date(3) });
    expect(calls.map(({ progress }) => progress?.page)).toEqual([undefined, 1, 1, 3]);
  });

  test('is completed later by an outside system, once', async () => {
    const calls = stubs.on('later', (_, { completeLater }) => completeLater());
    const run = await client.start('patient', { input: { message: 'go' } });
    await untilStatus(run, 'waiting');
    await client.completeTool(calls[0].token, { ok: true });
    expect((await run.result()).reply).toBe('{"ok":true}');
    await expect(client.completeTool(calls[0].token, { ok: false })).rejects.toThrow(ToolCallNotFoundError);
    await expect(client.completeTool('nonsense', 1)).rejects.toThrow(ToolCallNotFoundError);
  });

  test.each([
    [(token) => client.failTool(token, 'Out of stock'), /Out of stock/],
    [(token) => client.completeTool(token, { ok: 'maybe' }), /Invalid output from tool "later"/],
    [() => {}, ToolTimeoutError],
  ])('that is answered before it has returned, wrongly or never, fails: %#', async (answer, error) => {
    stubs.on(
      'later',
      async (_, { token, completeLater }) => (await answer(token), completeLater({ timeout: 200 })),
    );
    await expect((await call('later')).result()).rejects.toThrow(error);
  });
});
