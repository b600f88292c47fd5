import { createClient } from '@perdure/sdk';
import { replayHistories, scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { afterAll, expect, test } from 'vitest';
import { z } from 'zod';
import {
  address,
  collect,
  historyOf,
  ofType,
  temporal,
  testApp,
  uniqueId,
  untilStatus,
  watch,
} from '../support/harness.js';
import { writeWorkflows } from '../support/project.js';

const client = await createClient({ address });
afterAll(() => client.close());

const toolNamed = (name, more) => ({ name, input: z.object({}), execute: () => name, ...more });

/** Starts a run on one deploy, and stops that deploy once the run waits. */
async function parkedOn(options, name, input) {
  const taskQueue = uniqueId('deploy');
  const before = await testApp({ ...options, taskQueue });
  const run = await client.start(name, { taskQueue, input });
  const state = await untilStatus(run, 'waiting');
  await before.close();
  return { run, state, deploy: (next) => testApp({ ...options, ...next, taskQueue }) };
}

const taskFailures = async (run) =>
  (await historyOf(run.id)).flatMap(
    (event) => event.workflowTaskFailedEventAttributes?.failure.message ?? [],
  );

test('a run finishes as it started when a deploy edits its agent', async () => {
  const fast = scriptedModel([
    { toolCalls: [{ name: 'refund' }] },
    ({ messages }) => `as told: ${messages[0].content}`,
  ]);
  const { run, state, deploy } = await parkedOn(
    {
      models: { fast },
      tools: [toolNamed('refund', { needsApproval: true }), toolNamed('other')],
      workflowsPath: writeWorkflows("agent('a', { model: 'fast', instructions: 'old', tools: ['refund'] });"),
    },
    'a',
    { message: 'go' },
  );
  const edited = "agent('a', { model: 'fast', instructions: 'new', tools: ['other'], maxSteps: 1 });";
  await deploy({ workflowsPath: writeWorkflows(edited) });
  await run.approve(state.pendingApprovals[0].approvalId);
  expect(await run.result()).toMatchObject({ reply: 'as told: old', steps: 2 });
});

test('a run whose workflow is missing or changed waits for a worker that has it', async () => {
  const code = (steps) =>
    writeWorkflows(`workflow('w', async (ctx) => { ${steps} return ctx.waitForSignal('go'); });`);
  const original = code("await ctx.tool('a', {}); await ctx.tool('b', {});");
  const changed = code("await ctx.tool('b', {});");
  const { run, deploy } = await parkedOn(
    { tools: [toolNamed('a'), toolNamed('b')], workflowsPath: original },
    'w',
  );

  const histories = [
    { workflowId: run.id, history: await temporal.workflow.getHandle(run.id).fetchHistory() },
  ];
  expect(await replayHistories({ histories, workflowsPath: original })).toEqual([{ workflowId: run.id }]);
  expect((await replayHistories({ histories, workflowsPath: changed }))[0].error).toMatch(
    /Nondeterminism.*1\.1\.a/,
  );

  const lacking = await deploy({ workflowsPath: writeWorkflows("workflow('unrelated', () => 1);") });
  await run.signal('go', 'finished');
  await expect
    .poll(() => taskFailures(run))
    .toEqual([expect.stringContaining('this worker has no workflow "w"')]);
  await lacking.close();
  await deploy({});
  expect(await run.result()).toBe('finished');
});

test('a run whose agent holds its own tools waits for a worker that has the agent', async () => {
  const model = scriptedModel([{ toolCalls: [{ name: 'own' }] }, ({ toolResults }) => toolResults[0].output]);
  const agents = [
    agent('a', { model, tools: [toolNamed('own', { needsApproval: true, retry: { maxAttempts: 1 } })] }),
  ];
  const { run, state, deploy } = await parkedOn({ agents }, 'a', { message: 'go' });

  const lacking = await deploy({ agents: [] });
  const viewer = watch(run.stream());
  await run.approve(state.pendingApprovals[0].approvalId);
  await expect.poll(() => ofType(viewer.events, 'attempt-failure')[0]?.error.name).toBe('AgentNotFoundError');
  await lacking.close();
  await deploy({});
  expect((await run.result()).reply).toBe('own');
  expect(ofType(await collect(run.stream()), 'step-finish').filter(({ error }) => error)).toEqual([]);
});

test('a deploy that only changes how large the payloads are keeps its runs', async () => {
  const code = (size) =>
    writeWorkflows(`workflow('w', async (ctx) => {
      const text = 'x'.repeat(${size});
      ctx.emit('note', text.slice(0, 50_000));
      await Promise.all(['a', 'a', 'quick'].map((name) => ctx.tool(name, { text })));
      return ctx.waitForSignal('go');
    });`);
  const [small, large] = [code(10), code(1_500_000)];
  const tools = [toolNamed('a'), toolNamed('quick', { local: true })];
  for (const [before, after] of [
    [small, large],
    [large, small],
  ]) {
    const { run } = await parkedOn({ tools, workflowsPath: before }, 'w');
    const histories = [
      { workflowId: run.id, history: await temporal.workflow.getHandle(run.id).fetchHistory() },
    ];
    expect(await replayHistories({ histories, workflowsPath: after })).toEqual([{ workflowId: run.id }]);
  }
});

test('a run that no worker has worked on passes the replay check', async () => {
  const { workflowId } = await temporal.workflow.start('w', {
    workflowId: uniqueId(),
    taskQueue: uniqueId(),
    startDelay: '1h',
  });
  const histories = [{ workflowId, history: { events: await historyOf(workflowId) } }];
  expect(await replayHistories({ histories })).toEqual([{ workflowId }]);
});
