import { RunCancelledError } from '@perdure/sdk';
import { expect, test } from 'vitest';
import { listens, notes, talker } from '../fixtures/servers.js';
import { gate, rejection, uniqueId, untilAborted, untilStatus } from '../support/harness.js';
import { serversApp, stubs } from './app.js';

const { client, temporal } = await serversApp();

const terminate = (workflowId) => temporal.workflow.getHandle(workflowId).terminate('too large');
const say = async (session, text, options) => (await (await session.send(text, options)).result()).reply;

test('a session that was terminated goes on with its conversation and its state', async () => {
  const session = client.session(talker, uniqueId());
  await say(session, { message: 'say One', state: { cart: 1 } }, { messageId: 'first' });
  const waiting = await session.send('call guarded x');
  await untilStatus(waiting, 'waiting');
  await terminate(session.workflowId);
  expect((await rejection(waiting.result())).message).toContain('was terminated (too large)');

  expect(await say(session, 'Still there?')).toBe('6 messages');
  expect(await session.state()).toEqual({ cart: 1 });
  expect(await say(session, 'A repeat', { messageId: 'first' })).toBe('One');
  await terminate(session.workflowId);
  expect(await say(session, 'And again?')).toBe('8 messages');
});

test('a service that was terminated goes on with its state, and with the signals that it had not handled', async () => {
  const calls = stubs.on('slow', (_, { signal }) => untilAborted(signal));
  const ref = await client.connect(notes, uniqueId());
  await ref.ask.append('asked');
  await ref.signal.note('handled');
  const cutOff = await ref.send.slowly('cut off');
  await expect.poll(() => calls).toHaveLength(1);
  await ref.signal.note('signalled');
  const waiting = rejection(ref.ask.append('waiting', { messageId: 'again' }));
  await expect.poll(async () => (await ref.getState()).pending).toBe(3);
  await terminate(ref.id);

  expect(await rejection(cutOff.result())).toBeInstanceOf(RunCancelledError);
  expect(await waiting).toBeInstanceOf(RunCancelledError);
  await ref.ask.append('waiting', { messageId: 'again' });
  expect(await ref.ask.read()).toEqual(['asked', 'handled', 'signalled', 'waiting']);
});

test('a service whose last state was not recorded fails its callers with the reason, until it is closed', async () => {
  const first = gate();
  const calls = stubs.on('slow', ({ text }, { signal }) =>
    text === 'first' ? first.opened : untilAborted(signal),
  );
  const key = uniqueId();
  const ref = await client.connect(notes, key);
  await ref.send.slowly('first');
  await ref.send.slowly('second');
  first.open('done');
  await expect.poll(() => calls).toHaveLength(2);
  await terminate(ref.id);

  const error = await rejection(ref.ask.read());
  expect(error).toBeInstanceOf(RunCancelledError);
  expect(error.message).toMatch(/1 of its messages.*was terminated \(too large\).*call close\(\)/);
  await (await client.connect(notes, key)).close();
  expect(await ref.ask.read()).toEqual([]);
});

test('a session that is closed after it was terminated stays readable, and then starts empty', async () => {
  const session = client.session(talker, uniqueId());
  await say(session, 'One');
  await terminate(session.workflowId);
  await session.close();
  expect(await session.messages()).toHaveLength(2);
  expect(await say(session, 'Two')).toBe('1 messages');
});

test('a topic that was terminated has its subscribers again once another joins', async () => {
  const topic = uniqueId('news');
  const run = await client.start(listens, { input: topic });
  await untilStatus(run, 'waiting');
  await terminate(`channel:${topic}`);
  await untilStatus(await client.start(listens, { input: topic }), 'waiting');
  await client.publish(topic, 'Still heard');
  expect(await run.result()).toBe('Still heard');
});
