import {
  AgentRegistry,
  createClient,
  InvalidInputError,
  PayloadTooLargeError,
  RunCancelledError,
  RunNotFoundError,
  RunStatusError,
  SessionBusyError,
} from '@perdure/sdk';
import { scriptedModel } from '@perdure/sdk/testing';
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import {
  collect,
  expire,
  fileApp,
  fileProvider,
  gate,
  noise,
  ofType,
  PRICE,
  rejection,
  restlessServer,
  shownText,
  temporalAt,
  testApp,
  uniqueId,
  untilAborted,
  untilStatus,
  watch,
} from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

const { address } = await restlessServer(150);
const temporal = temporalAt(address);
const provider = await fileProvider();
const stubs = stubTools({ work: {}, refund: { needsApproval: true } });
const registry = new AgentRegistry();
const config = { model: 'main', tools: ['work', 'refund'], maxSteps: 50, retry: { maxAttempts: 1 } };
const chat = agent('chat', config);
const echo = agent('echo', {
  model: scriptedModel(({ message, step }) => `${step}:${message.slice(0, 20)}`),
});
const options = {
  address,
  models: Object.fromEntries(
    ['main', 'other'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  ),
  tools: stubs.tools,
};
const boss = agent('boss', { model: 'other', delegates: [{ name: 'down', description: '', fn: chat }] });
const compacting = agent('compacting', {
  ...config,
  compaction: { afterTokens: 100, keepTokens: 0, model: 'other' },
});
const rater = agent('rater', { ...config, output: z.object({ stars: z.number() }) });
const app = await fileApp({ ...options, registry, agents: [chat, echo, boss, compacting, rater] });
const client = app.client();
const open = (target = chat, more) => client.session(target, uniqueId('user'), more);
const echoing = () => provider.script('main', ({ last }) => `re ${last}`);
const texts = (messages) =>
  messages.map(({ content }) =>
    typeof content === 'string' ? content : (content[0].text ?? content[0].type),
  );
const say = async (session, ...args) => (await (await session.send(...args)).result()).reply;

describe('a session', () => {
  test('goes on after a file that the provider cannot take, and keeps the file', async () => {
    const requests = echoing();
    const session = open();
    await say(session, 'one');
    const message = [
      { type: 'text', text: 'see this' },
      { type: 'file', mediaType: 'application/zip', data: 'UEsFBg==' },
    ];
    const refused = await session.send({ message });
    await expect(refused.result()).rejects.toThrow('application/zip');
    await expect((await refused.retry()).result()).rejects.toThrow('application/zip');
    expect(await say(session, 'two')).toBe('re two');
    expect(JSON.stringify(requests().at(-1).messages)).toMatch(/see this.*could not be read/);
    expect((await session.messages()).map(({ content }) => content).slice(2, 4)).toEqual([message, 'two']);
  });

  test('cancels the open turns that an edit drops', async () => {
    const requests = provider.script('main', ({ last }) => (last === 'a' ? undefined : `re ${last}`));
    const session = open();
    const dropped = [await session.send('a', { messageId: 'a' }), await session.send('b')];
    await expect.poll(requests).toHaveLength(1);
    expect(await say(session, 'c', { replaces: 'a' })).toBe('re c');
    for (const turn of dropped) await expect(turn.result()).rejects.toThrow(RunCancelledError);
    expect(texts(await session.messages())).toEqual(['c', 're c']);
  });

  test('remembers its turns, each of which is a run of its own in one workflow', async () => {
    const requests = echoing();
    const session = open();
    expect(await session.messages()).toEqual([]);
    const first = await session.send('one');
    const second = await first.send('two');
    const third = await client.start(chat, { input: { message: 'three' }, sessionId: session.id });

    expect(await third.result()).toMatchObject({ reply: 're three', steps: 1, costUsd: 0.0002 });
    expect(texts(requests()[2].messages)).toEqual(['one', 're one', 'two', 're two', 'three']);
    expect(texts(await session.messages())).toHaveLength(6);
    expect([first, second, third].map(({ workflowId }) => workflowId)).toEqual(
      Array(3).fill(session.workflowId),
    );
    const again = client.getHandle(second.id);
    expect(await again.getState()).toMatchObject({
      status: 'completed',
      partialReply: 're two',
      costUsd: 0.0002,
    });
    const events = await collect(again.stream());
    expect(events.map(({ type, runId }) => [type, runId])).toEqual(
      ['run-start', 'step-start', 'text-delta', 'step-finish', 'run-finish'].map((type) => [type, second.id]),
    );
    expect(await collect(again.stream({ after: events[2].cursor }))).toEqual(events.slice(3));
    expect((await client.getHandle(session.workflowId).getState()).usage.inputTokens).toBe(300);
    await expect(client.getHandle(`${session.workflowId}~t9`).getState()).rejects.toThrow(RunNotFoundError);
  });

  test('gives the same turn for the same messageId', async () => {
    const requests = echoing();
    const session = open();
    const turns = await Promise.all([1, 2].map(() => session.send('hi', { messageId: 'm1' })));
    await turns[0].result();
    turns.push(await session.send('other text', { messageId: 'm1' }));
    expect(new Set(turns.map(({ id }) => id)).size).toBe(1);
    expect(requests()).toHaveLength(1);
  });

  test('queues, rejects or interrupts when it is busy, and keeps what was said so far', async () => {
    const requests = provider.script('main', ({ last }, reply) =>
      last === 'slow' ? void reply.text('Half') : `re ${last}`,
    );
    const session = open();
    const slow = await session.send('slow');
    await expect.poll(async () => (await slow.getState()).partialReply).toBe('Half');
    await expect(session.send('no', { whenBusy: 'reject' })).rejects.toThrow(SessionBusyError);
    const dropped = await session.send('dropped');
    const queued = await session.send('queued');
    await dropped.cancel();
    await expect(dropped.result()).rejects.toThrow(RunCancelledError);
    expect(await say(session, 'now', { whenBusy: 'interrupt' })).toBe('re now');

    await expect(slow.result()).rejects.toThrow(RunCancelledError);
    expect([requests()[0].isClosed, (await queued.result()).reply]).toEqual([true, 're queued']);
    expect(texts(await session.messages())).toEqual(['slow', 'Half', 'queued', 're queued', 'now', 're now']);
    expect((await collect(dropped.stream())).map(({ type }) => type)).toEqual(['run-start', 'run-finish']);
  });

  test('goes on after a turn that was stopped while a tool ran', async () => {
    const requests = provider.script('main', ({ last }, reply) =>
      last === 'go' ? reply.call('work').finish() : 'fine',
    );
    const calls = stubs.on('work', (_, { signal }) => untilAborted(signal));
    const session = open();
    const turn = await session.send('go');
    await expect.poll(() => calls.length).toBe(1);
    await turn.cancel();
    expect(await say(session, 'again')).toBe('fine');
    expect(requests()[1].messages[2].content).toContain('cancelled');
    expect(calls[0]).toMatchObject({ runId: turn.id, sessionId: session.id });
  });

  test('lets tools read and set its state, and an input replace either messages or state', async () => {
    const requests = provider.script('main', ({ messages }, reply) =>
      messages.at(-1).role === 'user'
        ? reply.call('work', { key: 'a' }).call('work', { key: 'b' }).finish()
        : 'ok',
    );
    stubs.on('work', ({ key }, { state, setState }) => setState({ [key]: (state?.[key] ?? 0) + 1 }));
    const session = open();
    await say(session, 'one');
    await say(session, { message: 'two', messages: [{ role: 'user', content: 'only this' }] });
    expect(await session.state()).toEqual({ a: 2, b: 2 });
    expect(texts(requests()[2].messages)).toEqual(['only this', 'two']);
    await say(session, { message: 'three', state: { a: 10, kept: true } });
    expect(await session.state()).toEqual({ a: 11, b: 1, kept: true });
    expect(await session.messages()).toHaveLength(9);
  });

  test('rewinds to a message that is edited, also one that was summarised', async () => {
    const requests = provider.script('main', ({ last }) => `re ${last} ${'x'.repeat(100)}`);
    provider.script('other', () => 'Summary');
    const session = open(compacting);
    for (const id of ['a', 'b', 'c']) await say(session, id, { messageId: id });
    expect(texts(requests()[2].messages)).toEqual([expect.stringContaining('Summary'), 'c']);
    expect(await session.messages()).toHaveLength(6);
    await say(session, 'B', { messageId: 'b', replaces: 'b' });
    expect(texts(await session.messages()).map((text) => text.slice(0, 4))).toEqual([
      'a',
      're a',
      'B',
      're B',
    ]);
    await say(session, 'A', { replaces: 'a' });
    expect(texts(requests().at(-1).messages)).toEqual(['A']);
    await expect(session.send('?', { replaces: 'c' })).rejects.toThrow(InvalidInputError);
  });

  test('takes the agent as it is deployed at each turn', async () => {
    const requests = echoing();
    const session = open('edited');
    await expect(say(session, 'early')).rejects.toThrow(/no agent or workflow "edited"/);
    for (const instructions of ['old', 'old', 'new']) {
      registry.unregister('edited');
      registry.register(agent('edited', { model: 'main', instructions }));
      await say(session, 'hi');
    }
    expect(requests().map(({ messages }) => messages[0].content)).toEqual(['old', 'old', 'new']);
  });

  test('is read with no worker, and ends at close() or when idle, after which it starts afresh', async () => {
    const own = await testApp({ ...options, agents: [echo] });
    const session = open(echo, { taskQueue: own.taskQueue });
    const [old] = await Promise.all([session.send('one'), session.send('two')]);
    await session.close();
    expect((await temporal.workflow.getHandle(session.workflowId).describe()).status.name).toBe('COMPLETED');
    expect(texts(await session.messages())).toEqual(['one', '0:one', 'two', '1:two']);

    const brief = client.session(echo, session.id, { taskQueue: own.taskQueue, idleTimeout: 200 });
    const fresh = await brief.send('three');
    await client.getHandle(session.workflowId).result();
    await own.close();
    expect([(await old.result()).reply, (await fresh.result()).reply]).toEqual(['0:one', '0:three']);
    expect(texts(await session.messages())).toEqual(['three', '0:three']);
  });
});

describe('a turn', () => {
  const asksToRefund = () =>
    provider.script('main', ({ last }, reply) =>
      last === 'refund' ? reply.call('refund').finish() : `re ${last}`,
    );
  const handsRefundsDown = () =>
    provider.script('other', ({ last }, reply) =>
      last === 'refund' ? reply.call('down', { message: last }).finish() : `re ${last}`,
    );

  test('can be approved, interrupted and resumed', async () => {
    asksToRefund();
    stubs.on('refund', () => 'refunded');
    const turn = await open().send('refund');
    const [{ approvalId, runId }] = (await untilStatus(turn, 'waiting')).pendingApprovals;
    expect(runId).toBe(turn.id);
    await turn.interrupt();
    await turn.approve(approvalId);
    expect((await turn.getState()).status).toBe('interrupted');
    expect((await (await turn.resume()).result()).reply).toBe('re refunded');
    await expect(turn.interrupt()).rejects.toThrow(RunStatusError);
  });

  test.each([
    ['its own', chat],
    ["a delegate's", boss],
  ])('has %s approval denied by a new message', async (_, target) => {
    asksToRefund();
    handsRefundsDown();
    const calls = stubs.on('refund');
    const session = open(target);
    const turn = await session.send('refund');
    await untilStatus(turn, 'waiting');
    expect(await say(session, 'never mind')).toBe('re never mind');
    expect(ofType(await collect(turn.stream()), 'approval-response')).toMatchObject([{ approved: false }]);
    expect([calls, (await turn.getState()).status]).toEqual([[], 'completed']);
  });

  test.each([
    ['a new message', (session) => session.send('never mind'), /new message/],
    ['close()', (session) => session.close(), /closed/],
  ])('whose delegate asks again and again is not held up after %s', async (_, leave, reason) => {
    provider.script('main', ({ step }, reply) => (step < 30 ? reply.call('refund').finish() : 'gave up'));
    handsRefundsDown();
    const calls = stubs.on('refund');
    const session = open(boss);
    const turn = await session.send('refund');
    await untilStatus(turn, 'waiting');
    await leave(session);
    expect((await turn.result()).reply).toBe('re gave up');
    expect(ofType(await collect(turn.stream()), 'approval-response')).toMatchObject(
      Array(30).fill({ approved: false, reason: expect.stringMatching(reason) }),
    );
    expect(calls).toEqual([]);
  });

  test("has a delegate's approval denied by close() with no worker", async () => {
    asksToRefund();
    handsRefundsDown();
    const own = await testApp({ ...options, agents: [boss] });
    const session = open(boss, { taskQueue: own.taskQueue });
    const turn = await session.send('refund');
    const [{ approvalId }] = (await untilStatus(turn, 'waiting')).pendingApprovals;
    await own.close();
    await session.close();
    expect(await turn.approve(approvalId)).toEqual({ approved: false });
  });

  test('after one that was left may wait for an approval again', async () => {
    asksToRefund();
    stubs.on('refund', () => 'refunded');
    const session = open();
    await untilStatus(await session.send('refund'), 'waiting');
    const second = await session.send('refund');
    await second.approve((await untilStatus(second, 'waiting')).pendingApprovals[0].approvalId);
    expect((await second.result()).reply).toBe('re refunded');
  });

  test('that has made calls counts them through retries and continue-as-new, and is retried only while it is the last', async () => {
    let failures = 3;
    provider.script('main', ({ last, step }, reply) => {
      if (last === 'next') return 'after';
      if (step < 20) return reply.call('work').finish();
      return failures-- > 0 ? reply.error(500) : 'done';
    });
    const calls = stubs.on('work');
    const turn = await open().send('go');
    for (let tries = 0; tries < 3; tries++) await rejection(turn.result()).then(() => turn.retry());
    expect(await turn.result()).toMatchObject({ reply: 'done', steps: 21 });

    failures = 1;
    const passed = await open().send('go');
    await rejection(passed.result());
    await (await passed.send('next')).result();
    await expect(passed.retry()).rejects.toThrow(RunStatusError);
    expect(calls).toHaveLength(40);
  });

  test('whose answer failed its schema goes on after its calls', async () => {
    let answer = 'No JSON';
    provider.script('main', ({ last }, reply) => (last === 'go' ? reply.call('work').finish() : answer));
    const calls = stubs.on('work', () => 'worked');
    const session = open(rater);
    const turn = await session.send('go');
    await expect(turn.result()).rejects.toMatchObject({ name: 'InvalidOutputError' });
    answer = '{"stars":5}';
    expect((await (await turn.retry()).result()).output).toEqual({ stars: 5 });
    expect([calls.length, texts(await session.messages()).filter((text) => text === 'go').length]).toEqual([
      1, 1,
    ]);
  });

  test.each(['a', 'a2'])(
    'that was an edit, under the id %s, drops nothing when it is retried',
    async (messageId) => {
      let isDown = false;
      const held = gate();
      provider.script('main', ({ last }, reply) =>
        isDown ? reply.error(500) : last === 'b' ? held.opened : 'ok',
      );
      const session = open();
      await say(session, 'a', { messageId: 'a' });
      isDown = true;
      const edit = await session.send('A', { messageId, replaces: 'a' });
      await rejection(edit.result());
      isDown = false;
      await session.send('b');
      await session.send('c');
      await edit.retry();
      held.open('ok');
      await edit.result();
      expect(texts(await session.messages())).toEqual(['A', 'b', 'ok', 'c', 'ok', 'A', 'ok']);
    },
  );

  test('of a closed session cannot be retried, also once its id is in use again', async () => {
    provider.script('main', ({ last }, reply) => (last === 'lost' ? reply.error(500) : 'fine'));
    const session = open();
    const turn = await session.send('lost');
    await rejection(turn.result());
    await session.close();
    await expect(turn.retry()).rejects.toThrow('it is in a closed session');
    await say(session, 'anew');
    await expect(turn.retry()).rejects.toThrow('it is in a closed session');
    expect(texts(await session.messages())).toEqual(['anew', 'fine']);
  });

  test('that failed leaves the session usable, and can be retried then or later', async () => {
    let isDown = true;
    provider.script('main', ({ last }, reply) => {
      if (last === 'go') return reply.call('work').finish();
      return isDown ? reply.error(500) : `re ${last}`;
    });
    const calls = stubs.on('work', () => 'worked');
    const session = open();
    const turn = await session.send('go');
    await rejection(turn.result());
    const before = await collect(turn.stream());
    isDown = false;
    expect(await (await turn.retry()).result()).toMatchObject({
      reply: 're worked',
      steps: 2,
      costUsd: 0.0004,
    });
    expect(calls).toHaveLength(1);
    expect([...before, ...(await collect(turn.stream({ after: before.at(-1).cursor })))]).toEqual(
      await collect(turn.stream()),
    );

    isDown = true;
    const failed = await session.send('lost');
    await rejection(failed.result());
    isDown = false;
    expect(await say(session, 'next')).toBe('re next');
    expect((await (await failed.retry()).result()).reply).toBe('re lost');
  });

  test('goes on through continue-as-new, with its viewers, its cursors and the messages behind it', async () => {
    const last = gate();
    provider.script('main', ({ number, last: text }, reply) => {
      if (text === 'behind') return 'after';
      return number <= 30 ? reply.text('.').call('work', {}, `c${number}`).finish() : last.opened;
    });
    stubs.on('work');
    const session = open();
    const [turn, behind] = await Promise.all([session.send('long'), session.send('behind')]);
    const viewer = watch(turn.stream());
    await expect.poll(viewer.text).toHaveLength(30);
    last.open('!');
    expect(await turn.result()).toMatchObject({ steps: 31, usage: { inputTokens: 3_100 } });
    expect((await turn.getState()).usage.inputTokens).toBe(3_100);
    const events = await viewer.done;
    expect(shownText(await collect(client.getHandle(turn.id).stream({ after: events[0].cursor })))).toBe(
      `${'.'.repeat(30)}!`,
    );
    expect(shownText(await collect(behind.stream()))).toBe('after');

    const { firstRunId } = (await temporal.workflow.getHandle(session.workflowId).describe()).raw
      .workflowExecutionInfo;
    await expire(session.workflowId, firstRunId, temporal);
    await using fresh = await createClient({ address, taskQueue: app.taskQueue });
    expect(await fresh.session(chat, session.id).messages()).toHaveLength(64);
    expect(await say(fresh.session(chat, session.id), 'behind')).toBe('after');
  });
});

test(
  '500 turns from concurrent senders, through rollovers, lose and repeat nothing',
  { timeout: 480_000 },
  async () => {
    const id = uniqueId();
    const senders = Array.from({ length: 5 }, async (_, sender) => {
      await using own = await createClient({ address, taskQueue: app.taskQueue, logger: { warn() {} } });
      const session = own.session(echo, id);
      for (let n = 0; n < 100; n++) {
        const messageId = `${sender}.${n}`;
        const turn = await session.send(messageId, { messageId });
        if (n % 10 < 9) continue;
        expect((await turn.result()).reply).toMatch(`:${messageId}`);
        expect((await session.send('a repeat', { messageId: `${sender}.0` })).id).not.toBe(turn.id);
      }
    });
    await Promise.all(senders);
    const said = texts(await client.session(echo, id).messages());
    const sent = said.filter((_, index) => index % 2 === 0);
    expect(said).toEqual(sent.flatMap((text, index) => [text, `${index}:${text}`]));
    for (const sender of [0, 1, 2, 3, 4]) {
      expect(sent.filter((text) => text.startsWith(`${sender}.`))).toEqual(
        Array.from({ length: 100 }, (_, n) => `${sender}.${n}`),
      );
    }
    expect(sent).toHaveLength(500);
  },
);

test('a transcript that outgrows what can be carried gives a clear error, and stays readable', async () => {
  const session = open(echo);
  let outcome;
  let turns = 0;
  while (!((outcome = await say(session, noise(900_000)).catch((error) => error)) instanceof Error)) turns++;
  expect(outcome).toBeInstanceOf(PayloadTooLargeError);
  expect(outcome.message).toMatch(/The transcript of session .* payloadStore/);
  expect(await session.messages()).toHaveLength(turns * 2);
  expect(await say(session, { message: 'anew', messages: [] })).toBe('0:anew');
  expect(await say(session, 'more')).toBe('1:more');
});
