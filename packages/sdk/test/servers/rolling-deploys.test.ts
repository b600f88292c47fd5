import { UnknownModelError, UnknownToolError } from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { collect, ofType, rejection, testApp, uniqueId, untilStatus, watch } from '../support/harness.js';
import { writeWorkflows } from '../support/project.js';

const toolNamed = (name, more) => ({ name, input: z.object({}), execute: () => name, ...more });

const failures = async (run) =>
  ofType(await collect(run.stream()), 'step-finish').filter(({ error }) => error);

/** Starts runs on the new worker alone, which wait for the tool `first` to be approved. */
async function parked(newer, count = 1) {
  const taskQueue = uniqueId('deploy');
  const app = await testApp({ ...newer, taskQueue });
  const runs = await Promise.all(
    Array.from({ length: count }, () => app.client().start('a', { input: { message: 'go' } })),
  );
  const states = await Promise.all(runs.map((run) => untilStatus(run, 'waiting')));
  const approve = (client) =>
    Promise.all(
      runs.map(({ id }, index) => client.getHandle(id).approve(states[index].pendingApprovals[0].approvalId)),
    );
  return { app, runs, approve, deploy: (options) => testApp({ ...options, taskQueue }) };
}

const first = toolNamed('first', { needsApproval: true });
const afterApproval = (next) =>
  scriptedModel(async (request) => (request.step === 0 ? { toolCalls: [{ name: 'first' }] } : next(request)));
const calling = (name, times) =>
  afterApproval(({ step, toolResults }) =>
    step === 1
      ? { toolCalls: Array.from({ length: times }, () => ({ name, input: { message: 'Hi' } })) }
      : toolResults.map(({ output }) => output).join(),
  );

test.for([
  ['a tool', {}],
  ['a tool that runs once', { retry: { maxAttempts: 1 } }],
])('no call of %s fails beside a worker that lacks it', async ([, policy]) => {
  const models = { main: calling('added', 6) };
  const newer = {
    models,
    tools: [first, toolNamed('added', policy)],
    agents: [agent('a', { model: 'main', tools: ['first', 'added'] })],
  };
  const { app, runs, approve, deploy } = await parked(newer, 10);
  await deploy({ models, tools: [first], agents: [agent('a', { model: 'main', tools: ['first'] })] });
  await approve(app.client());
  for (const run of runs) {
    expect((await run.result()).reply).toBe(Array(6).fill('added').join());
    expect(await failures(run)).toEqual([]);
  }
  const events = await Promise.all(runs.map((run) => collect(run.stream())));
  expect(ofType(events.flat(), 'attempt-failure').map(({ error }) => error.name)).toContain(
    'UnknownToolError',
  );
});

/** Leaves a run to the old worker until it is blocked, and then lets the new one join. */
async function throughOldWorker(
  older,
  newer,
  isBlocked = (events) => ofType(events, 'attempt-failure').length > 0,
) {
  const { app, runs, approve, deploy } = await parked(newer);
  await app.close();
  const client = (await deploy(older)).client();
  const run = client.getHandle(runs[0].id);
  const viewer = watch(run.stream());
  await approve(client);
  await expect.poll(() => isBlocked(viewer.events)).toBe(true);
  await deploy(newer);
  const { reply } = await run.result();
  expect(await failures(run)).toEqual([]);
  return reply;
}

test('a local tool goes on to a worker that has it', async () => {
  const deployOf = (...added) => ({
    models: { main: calling('added', 1) },
    tools: [first, ...added],
    agents: [agent('a', { model: 'main', tools: ['first', ...added.map(({ name }) => name)] })],
  });
  expect(await throughOldWorker(deployOf(), deployOf(toolNamed('added', { local: true })))).toBe('added');
});

test('a step goes on to a worker that has its model', async () => {
  const model = afterApproval(() => 'from the new model');
  const deployOf = (name) => ({
    models: { [name]: model },
    tools: [first],
    agents: [agent('a', { model: name, tools: ['first'] })],
  });
  expect(await throughOldWorker(deployOf('old'), deployOf('new'))).toBe('from the new model');
});

test.for([
  ['an agent', "agent('added', { model: 'helper' });"],
  ['a workflow', "workflow('added', () => 'helped');"],
])('a delegate that is %s goes on to a worker that has it', async ([, added]) => {
  const models = { main: calling('ask', 1), helper: scriptedModel('helped') };
  const deployOf = (code, delegates) => ({
    models,
    tools: [first],
    workflowsPath: writeWorkflows(
      `${code} agent('a', { model: 'main', tools: ['first'], delegates: ${JSON.stringify(delegates)} });`,
    ),
  });
  const newer = deployOf(added, [{ name: 'ask', description: 'Ask', fn: 'added' }]);
  const hasChild = (events) => ofType(events, 'run-start').length > 1;
  expect(await throughOldWorker(deployOf('', []), newer, hasChild)).toBe('helped');
});

test('a tool that stays missing counts as removed after handOverTime, and holds its run up only once', async () => {
  const models = {
    main: afterApproval(({ step, toolResults }) =>
      step < 3 ? { toolCalls: [{ name: 'other' }] } : toolResults[0].output,
    ),
  };
  const agents = (...tools) => [agent('a', { model: 'main', tools })];
  const { app, runs, approve, deploy } = await parked({
    models,
    tools: [first, toolNamed('other')],
    agents: agents('first', 'other'),
  });
  await app.close();
  const client = (
    await deploy({ models, tools: [toolNamed('other')], agents: agents('other'), handOverTime: '1s' })
  ).client();
  await approve(client);
  const run = client.getHandle(runs[0].id);
  expect((await run.result()).reply).toBe('other');
  const [failed, ...others] = await failures(run);
  expect([failed.error.name, others]).toEqual(['UnknownToolError', []]);
  expect(new Set(ofType(await collect(run.stream()), 'attempt-failure').map(({ stepId }) => stepId))).toEqual(
    new Set([failed.stepId]),
  );
});

test('a name that no worker has recorded fails at once', async () => {
  const app = await testApp({
    handOverTime: '1h',
    workflowsPath: writeWorkflows(`workflow('w', (ctx) =>
      ctx.input === 'model' ? ctx.model('typo', { prompt: 'Hi' }) : ctx[ctx.input]('typo', {}));`),
  });
  expect(await rejection(app.run('w', 'model'))).toBeInstanceOf(UnknownModelError);
  expect(await rejection(app.run('w', 'tool'))).toBeInstanceOf(UnknownToolError);
  expect((await rejection(app.run('w', 'run'))).name).toBe('AgentNotFoundError');
});
