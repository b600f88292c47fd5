import { InvalidInputError, LimitExceededError } from '@perdure/sdk';
import { expect, test } from 'vitest';
import { calls, notes, parent, talker } from '../fixtures/servers.js';
import { collect, ofType, rejection, untilStatus } from '../support/harness.js';
import { serversApp, stubs } from './app.js';

const { client } = await serversApp({ 'limit.maxIDLength': 255, 'history.maximumSignalsPerExecution': 20 });
stubs.on('guarded');

const HAN = '漢'.repeat(90);

test.for([
  ['a session', () => client.session(talker, HAN).send('Hi')],
  ['a service', () => client.connect(notes, HAN)],
  ['a run', () => client.start(calls, { id: HAN })],
  ['a definition', () => client.start(HAN, { id: 'short' })],
  ['a task queue', () => client.session(talker, 'short', { taskQueue: HAN }).send('Hi')],
])("an id or a name of %s that is over the server's limit is invalid input", async ([, call]) => {
  const error = await rejection(call());
  expect(error).toBeInstanceOf(InvalidInputError);
  expect(error.message).toContain('Use shorter ids and names');
});

test("a child whose id would be over the server's limit fails its step", async () => {
  stubs.on('slow', () => 'done');
  const refused = await client.start(parent, { id: '漢'.repeat(85) });
  const error = await rejection(refused.result());
  expect(error).toBeInstanceOf(LimitExceededError);
  expect(error.message).toContain('257 bytes, and this Temporal server takes 255');
  expect(await (await client.start(parent, { id: `${'漢'.repeat(84)}a` })).result()).toBe('done');
});

test('a run that has had all its signals can still be steered', async () => {
  const run = await client.start(calls, { input: 'guarded' });
  const [{ approvalId }] = (await untilStatus(run, 'waiting')).pendingApprovals;
  const topic = run.topic('log');
  const publishing = async () => {
    for (let n = 0; n < 21; n++) await (topic.publish(n), topic.flush());
  };
  expect(await rejection(publishing())).toBeInstanceOf(LimitExceededError);
  expect(() => topic.publish('more')).toThrow(LimitExceededError);
  expect(await rejection(run.signal('go'))).toBeInstanceOf(LimitExceededError);

  await run.interrupt('Wait');
  expect((await run.getState()).status).toBe('interrupted');
  await run.resume();
  expect(await run.approve(approvalId)).toEqual({ approved: true });
  expect(await run.result()).toEqual({});
  expect(ofType(await collect(run.stream()), 'approval-response')).toHaveLength(1);
});
