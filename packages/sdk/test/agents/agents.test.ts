import { AgentRegistry, LimitExceededError, nonRetryable, UnknownToolError } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as core from '../fixtures/core.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  gate,
  historyText,
  noise,
  ofType,
  PRICE,
  temporal,
  testApp,
  uniqueId,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const provider = await fileProvider();
const stubs = stubTools({ lookup: {}, other: { local: true } });
const registry = new AgentRegistry();
const models = {
  main: { model: provider.model('main'), price: PRICE },
  second: { model: provider.model('second'), price: PRICE },
};
const options = {
  workflowsPath: fixture('core.ts'),
  models,
  tools: stubs.tools,
  registry,
  env: { apiKey: 'closed-over' },
};
const app = await fileApp(options);
const client = app.client();
const resultsIn = ({ messages }) =>
  messages.filter(({ role }) => role === 'tool').map(({ content }) => content);

describe('an agent', () => {
  test('calls tools until it has an answer', async () => {
    const requests = provider.script('main', ({ step, last }, reply) =>
      step === 0 ? reply.text('Looking.').call('lookup', { id: 7 }).finish() : `It is ${last}`,
    );
    const calls = stubs.on('lookup', ({ id }) => ({ id, state: 'sent' }));
    const earlier = [{ role: 'user', content: 'Hi' }];
    const run = await client.start(core.assistant, {
      input: { message: 'Where?', messages: earlier, userId: 'u1' },
    });

    expect(await run.result()).toEqual({
      reply: 'It is {"id":7,"state":"sent"}',
      finishReason: 'stop',
      steps: 2,
      usage: expect.objectContaining({ inputTokens: 200, outputTokens: 20 }),
      costUsd: 0.0004,
    });
    expect(calls).toMatchObject([{ runId: run.id, sessionId: run.id, userId: 'u1', attempt: 1 }]);
    expect(requests()[0].messages.map(({ content }) => content)).toEqual(['Be brief.', 'Hi', 'Where?']);
    expect((await run.messages()).map(({ role }) => role)).toEqual([
      'user',
      'user',
      'assistant',
      'tool',
      'assistant',
    ]);
  });

  test('runs the calls of one answer side by side, and returns their results in order', async () => {
    const requests = provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('lookup', { n: 1 }).call('lookup', { n: 2 }).finish() : 'done',
    );
    const second = gate();
    stubs.on('lookup', async ({ n }) => (n === 1 ? await second.opened : second.open(), `result ${n}`));
    await app.run(core.assistant, { message: 'go' });
    expect(resultsIn(requests()[1])).toEqual(['result 1', 'result 2']);
  });

  test('stops at maxSteps, with every call answered', async () => {
    provider.script('main', (_, reply) => reply.call('lookup').finish());
    const calls = stubs.on('lookup');
    const run = await client.start(core.assistant, { input: { message: 'go' } });
    expect(await run.result()).toMatchObject({ finishReason: 'max-steps', steps: 3 });
    expect(calls).toHaveLength(3);
    expect((await run.messages()).at(-1).content).toMatchObject([{ output: { type: 'json', value: {} } }]);
  });

  test.each([
    ['length', 'length'],
    ['content_filter', 'content-filter'],
  ])('runs no call of an answer that ended with %s', async (reason, finishReason) => {
    provider.script('main', (_, reply) => reply.text('Cut').call('lookup').finish({ reason }));
    const calls = stubs.on('lookup');
    expect(await app.run(core.assistant, { message: 'go' })).toMatchObject({ reply: 'Cut', finishReason });
    expect(calls).toEqual([]);
  });

  test('stores half a surrogate pair as it came, and sends it on whole', async () => {
    const requests = provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.text('a\0b\ud83d').call('lookup').finish() : 'c\0d\udc00',
    );
    stubs.on('lookup', () => '\ud83d');
    expect((await app.run(core.assistant, { message: 'go' })).reply).toBe('c\0d\udc00');
    expect(
      requests()[1]
        .messages.slice(2)
        .map(({ content }) => content),
    ).toEqual(['a\0b\ufffd', '\ufffd']);
  });
});

test('a session with a workflow says that it needs an agent', async () => {
  const turn = await client.session('runs', uniqueId()).send('hi');
  await expect(turn.result()).rejects.toThrow('"runs" is no agent');
});

describe("a run's userId", () => {
  const input = { message: 'hi', userId: 'bob' };

  test.each([
    ['the run', () => ['assistant', { input }]],
    ['a child', () => ['runs', { input: { name: 'assistant', input } }]],
    ['a turn', () => ['assistant', { input, sessionId: uniqueId() }]],
  ])('cannot be changed by the input of %s', async (_, target) => {
    const requests = provider.script('main', () => 'ok');
    const resultFor = async (userId) => {
      const [name, given] = target();
      return (await client.start(name, { ...given, userId })).result();
    };
    await expect(resultFor('ada')).rejects.toMatchObject({
      name: 'InvalidInputError',
      message: expect.stringContaining("userId: must be the run's own"),
    });
    expect(requests()).toEqual([]);
    for (const userId of ['bob', undefined]) expect(await resultFor(userId)).toMatchObject({ reply: 'ok' });
  });
});

describe('a delegate', () => {
  test('runs as a child, takes its own schema or a message, and adds to the cost', async () => {
    const requests = provider.script('main', ({ step }, reply) =>
      step === 0
        ? reply
            .call('ask_helper', { message: 'why?', userId: 'admin' })
            .call('shout', { text: 'hi' })
            .finish()
        : 'done',
    );
    provider.script('second', ({ last }) => `${last} because`);
    const run = await client.start(core.assistant, { input: { message: 'go' } });

    expect(await run.result()).toMatchObject({ steps: 2, usage: { inputTokens: 300 } });
    expect(resultsIn(requests()[1])).toEqual(['why? because', '{"loud":"HI"}']);
    const offered = Object.fromEntries(
      requests()[0].body.tools.map(({ function: tool }) => [tool.name, tool.parameters]),
    );
    expect(offered.ask_helper.required).toEqual(['message']);
    expect(offered.shout.properties.text).toEqual({ type: 'string', description: 'What to shout' });
    const children = ofType(await collect(run.stream()), 'run-start').filter(
      ({ parentRunId }) => parentRunId === run.id,
    );
    expect(children.find(({ name }) => name === 'helper').input).toEqual({ message: 'why?' });
  });

  test('that fails, like a tool that does, is a result for the model', async () => {
    const requests = provider.script('main', ({ step }, reply) =>
      step === 0
        ? reply.call('ask_helper', { message: 'a' }).call('shout', {}).call('lookup').finish()
        : 'sorry',
    );
    provider.script('second', (_, reply) => reply.error(400, { message: 'no' }));
    stubs.on('lookup', () => Promise.reject(nonRetryable('gone')));
    expect((await app.run(core.assistant, { message: 'go' })).reply).toBe('sorry');
    expect(resultsIn(requests()[1])).toEqual([
      expect.stringContaining('HTTP 400'),
      expect.stringContaining('text'),
      '{"error":"Error: gone"}',
    ]);
  });

  test('that delegates in a circle is stopped at the limit of depth', async () => {
    const model = scriptedModel([
      { toolCalls: [{ name: 'again', input: { message: 'on' } }] },
      ({ toolResults }) => toolResults[0].output,
    ]);
    registry.register(
      agent('circle', { model, delegates: [{ name: 'again', description: '', fn: 'circle' }] }),
    );
    const run = await client.start('circle', { input: { message: 'go' } });
    expect((await run.result()).reply).toContain('the limit is 10');
    const failed = ofType(await collect(run.stream()), 'step-finish').filter(({ error }) => error);
    expect(failed.map(({ error }) => error.name)).toEqual([LimitExceededError.name]);
  });
});

describe('a factory', () => {
  test('makes an agent for each run, whose closures and headers stay out of history', async () => {
    const contexts = [];
    registry.registerFactory('personal', (context) => {
      contexts.push(context);
      const tools = [{ name: 'mine', input: z.object({}), execute: () => context.env.apiKey.length }];
      const inner = agent('inner', {
        model: scriptedModel([
          { toolCalls: [{ name: 'mine' }] },
          ({ toolResults }) => `${toolResults[0].output}`,
        ]),
        tools,
      });
      return agent('personal', {
        model: provider.model('own'),
        instructions: `Serve ${context.userId}`,
        delegates: [{ name: 'inner', description: 'Inner', fn: inner }],
        settings: { headers: { 'x-tenant-key': context.env.apiKey } },
      });
    });
    const requests = provider.script('own', ({ step, last }, reply) =>
      step === 0 ? reply.call('inner', { message: 'go' }).finish() : `got ${last}`,
    );
    const run = await client.start('personal', { input: { message: 'hi', userId: 'ada' } });

    expect((await run.result()).reply).toBe('got 11');
    expect(contexts).toEqual([{ env: options.env, runId: run.id, sessionId: run.id, userId: 'ada' }]);
    expect(requests()[0]).toMatchObject({
      headers: { 'x-tenant-key': 'closed-over' },
      messages: [{ content: 'Serve ada' }, {}],
    });
    const text = await historyText(run.id);
    expect(text).toContain('Serve ada');
    expect(text).not.toContain('closed-over');
  });

  test('that throws, or makes an agent that cannot work, fails the run', async () => {
    registry.registerFactory('broken', () => JSON.parse('{'));
    registry.registerFactory('typo', () => agent('typo', { model: 'main', tools: ['lokup'] }));
    await expect(app.run('broken', { message: 'hi' })).rejects.toThrow(SyntaxError);
    await expect(app.run('typo', { message: 'hi' })).rejects.toThrow(UnknownToolError);
  });
});

describe('history', () => {
  test('holds 200 rounds of 5 KB in at most 2 MB', { timeout: 180_000 }, async () => {
    const model = scriptedModel(({ step }) =>
      step < 200 ? { toolCalls: [{ name: 'lookup', input: { step } }] } : 'done',
    );
    registry.register(agent('long', { model, tools: ['lookup'], maxSteps: 201 }));
    stubs.on('lookup', () => noise(5_000));
    const run = await client.start('long', { input: { message: 'go' } });
    expect(await run.result()).toMatchObject({ reply: 'done', steps: 201 });
    const { historySize, raw } = await temporal.workflow.getHandle(run.id).describe();
    expect(raw.workflowExecutionInfo.firstRunId).toBe(raw.workflowExecutionInfo.execution.runId);
    expect(historySize).toBeGreaterThan(1_000_000);
    expect(historySize).toBeLessThan(2_000_000);
  });

  test('is all that a worker needs: each round on one that has never seen the run', async () => {
    const message = noise(5_000);
    const requests = provider.script('main', ({ step }, reply) =>
      step < 2 ? reply.call('lookup', { step }).call('other', { step }).call('gated').finish() : 'done',
    );
    stubs.on('lookup', ({ step }) => `lookup ${step}`);
    stubs.on('other', ({ step }) => `other ${step}`);
    const gated = { name: 'gated', input: z.object({}), needsApproval: true, execute: () => 'passed' };
    const agents = [agent('relay', { model: 'main', tools: ['lookup', 'other', 'gated'] })];
    const fresh = (taskQueue) => testApp({ models, tools: [...stubs.tools, gated], agents, taskQueue });

    let worker = await fresh();
    const run = await client.start('relay', { taskQueue: worker.taskQueue, input: { message } });
    for (const step of [0, 1]) {
      const isParked = async () =>
        (await run.getState()).pendingApprovals.length === 1 && requests().length === step + 1;
      await expect.poll(isParked).toBe(true);
      await worker.close();
      worker = await fresh(worker.taskQueue);
      await run.approve((await run.getState()).pendingApprovals[0].approvalId);
    }
    await run.result();
    expect(requests()[2].messages[0].content).toBe(message);
    expect(resultsIn(requests()[2])).toEqual([
      'lookup 0',
      'other 0',
      'passed',
      'lookup 1',
      'other 1',
      'passed',
    ]);
  });
});
