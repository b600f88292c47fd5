import { createClient, RunStatusError } from '@perdure/sdk';
import { describe, expect, test } from 'vitest';
import {
  collect,
  expire,
  gate,
  ofType,
  rejection,
  shownText,
  testApp,
  untilStatus,
  watch,
} from '../support/harness.js';
import {
  address,
  app,
  boss,
  chat,
  client,
  open,
  options,
  provider,
  rater,
  say,
  stubs,
  temporal,
  texts,
} from './app.js';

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
