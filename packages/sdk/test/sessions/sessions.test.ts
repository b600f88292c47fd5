import { InvalidInputError, RunCancelledError, RunNotFoundError, SessionBusyError } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, test } from 'vitest';
import { collect, testApp, untilAborted } from '../support/harness.js';
import {
  chat,
  client,
  compacting,
  echo,
  open,
  options,
  provider,
  registry,
  say,
  stubs,
  temporal,
  texts,
} from './app.js';

const echoing = () => provider.script('main', ({ last }) => `re ${last}`);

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
