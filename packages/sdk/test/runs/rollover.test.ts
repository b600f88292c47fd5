import { createClient, HistoryExpiredError } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { expect, test } from 'vitest';
import {
  collect,
  expire,
  fileApp,
  fileProvider,
  noise,
  ofType,
  PRICE,
  rejection,
  restlessServer,
  shownText,
  temporalAt,
  untilStatus,
  watch,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const { address } = await restlessServer();
const temporal = temporalAt(address);
const provider = await fileProvider();
const stubs = stubTools({ work: {}, gated: { needsApproval: true } });
const config = { model: 'main', tools: ['work', 'gated'], maxSteps: 100 };
const app = await fileApp({
  address,
  models: Object.fromEntries(
    ['main', 'other'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  ),
  tools: stubs.tools,
  agents: [
    agent('long', config),
    agent('compacting', { ...config, compaction: { afterTokens: 100, keepTokens: 0, model: 'other' } }),
    agent('boss', { model: 'other', delegates: [{ name: 'long', description: '', fn: 'long' }] }),
  ],
});
const client = app.client();
const go = { input: { message: 'go' } };
const durable = (events) => events.filter(({ timeMs }) => timeMs).map(({ cursor: _, ...event }) => event);
const digits = (count) => Array.from({ length: count }, (_, n) => `${n} `).join('');
const rounds = (count, last = (_) => 'done') =>
  provider.script('main', ({ number }, reply) =>
    number <= count
      ? reply
          .text(`${number - 1} `)
          .call('work', { number }, `c${number}`)
          .finish()
      : last(reply, number),
  );
const firstExecutionOf = async (run) =>
  (await temporal.workflow.getHandle(run.id).describe()).raw.workflowExecutionInfo.firstRunId;

test('an agent continues as new in mid-run, as a child too, and nobody watching notices', async () => {
  const requests = rounds(15);
  provider.script('other', ({ step }, reply) =>
    step === 0 ? reply.call('long', { message: 'go' }).finish() : '!',
  );
  stubs.on('work', ({ number }) => `${number} ${noise(500)}`);
  const run = await client.start('boss', go);
  const events = await watch(run.stream()).done;

  expect(await run.result()).toMatchObject({ usage: { inputTokens: 1_800 } });
  const child = client.getHandle(ofType(events, 'run-start')[1].runId);
  expect(await child.result()).toMatchObject({ reply: 'done', steps: 16 });
  expect((await temporal.workflow.getHandle(child.id).describe()).historyLength).toBeLessThan(70);
  for (const [index, { messages }] of requests().entries())
    expect(messages).toEqual(requests()[15].messages.slice(0, index * 2 + 1));
  expect(shownText(events)).toBe(`${digits(15)}done!`);
  expect(['run-start', 'run-finish', 'step-finish'].map((type) => ofType(events, type).length)).toEqual([
    2, 2, 34,
  ]);
  expect(await child.messages()).toHaveLength(32);
  for (let index = 0; index < events.length; index += 7) {
    expect(durable(await collect(run.stream({ after: events[index].cursor })))).toEqual(
      durable(events.slice(index + 1)),
    );
  }
});

test('an open run needs none of its closed histories', async () => {
  rounds(10, (reply, number) => (number === 11 ? reply.call('gated').finish() : 'done'));
  stubs.on('work');
  stubs.on('gated');
  const run = await client.start('long', go);
  const { pendingApprovals } = await untilStatus(run, 'waiting');
  await expire(run.id, await firstExecutionOf(run), temporal);

  await using fresh = await createClient({ address });
  const handle = fresh.getHandle(run.id);
  await expect(collect(handle.stream())).rejects.toThrow(HistoryExpiredError);
  expect(await handle.getState()).toMatchObject({ status: 'waiting', usage: { inputTokens: 1_100 } });
  await handle.approve(pendingApprovals[0].approvalId);
  expect(await handle.result()).toMatchObject({ reply: 'done', steps: 12 });
  expect(await handle.messages()).toHaveLength(24);
});

test('a budget, compaction and a retry all hold across it', async () => {
  const requests = rounds(12, (reply, number) => (number === 13 ? reply.error(401) : 'done'));
  provider.script('other', () => 'Summary');
  const calls = stubs.on('work', ({ number }) => number);
  const run = await client.start('compacting', { ...go, budget: { maxTokens: 1_650 } });
  expect(await rejection(run.result())).toMatchObject({ name: 'BudgetExceededError', tokens: 1_650 });
  await run.retry({ budget: { maxTokens: 100_000 } });
  expect(await rejection(run.result())).toMatchObject({ reason: 'authentication' });
  expect(await (await run.retry()).result()).toMatchObject({ reply: 'done', steps: 13 });

  expect(calls.map(({ input }) => input.number)).toEqual(Array.from({ length: 12 }, (_, n) => n + 1));
  expect(requests()[13].messages).toEqual(requests()[12].messages);
  const results = (await run.messages()).filter(({ role }) => role === 'tool');
  expect(results.map(({ content }) => content[0].output.value)).toEqual(
    calls.map(({ input }) => input.number),
  );
  expect(shownText(await collect(run.stream()))).toBe(`${digits(12)}done`);
});
