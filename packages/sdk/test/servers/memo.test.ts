// Temporal Cloud terminates a run whose memo is over 40 KB.
import { filePayloadStore } from '@perdure/sdk';
import { expect, test } from 'vitest';
import { emits, notes, talker } from '../fixtures/servers.js';
import { collect, noise, ofType, tempDir, testApp, uniqueId, untilStatus } from '../support/harness.js';
import { serversApp, stubs, workflowsPath } from './app.js';

const { app, client, temporal } = await serversApp({ 'limit.memoSize.error': 40_960 });
stubs.on('guarded');

async function memoOf(workflowId) {
  return (await temporal.workflow.getHandle(workflowId).describe()).memo;
}

async function markersOf(workflowId) {
  const { events } = await temporal.workflow.getHandle(workflowId).fetchHistory();
  const results = events.map(
    (event) => event.markerRecordedEventAttributes?.details.result?.payloads[0].data,
  );
  return results.filter((data) => data?.length > 16_000);
}

test("a service's state grows past the memo's limit", async () => {
  const ref = await client.connect(notes, uniqueId());
  const counts = [];
  for (let n = 0; n < 24; n++) counts.push(await ref.ask.append(noise(5_000)));
  expect(counts).toEqual(counts.map((_, index) => index + 1));
  expect((await ref.getState()).state).toHaveLength(24);
});

test("a session's reply and an approval's input of 130 KB leave the conversation whole", async () => {
  const session = client.session(talker, uniqueId());
  const text = noise(130_000);
  expect((await (await session.send(`say ${text}`)).result()).reply).toBe(text);
  const turn = await session.send(`call guarded ${text}`);
  const [approval] = (await untilStatus(turn, 'waiting')).pendingApprovals;
  expect(approval.input).toEqual({ text });
  await turn.approve(approval.approvalId);
  await turn.result();
  expect((await (await session.send('And now?')).result()).reply).toBe('7 messages');
});

test.for([
  ['with no store', () => ({})],
  ['encrypted', () => ({ encryption: Buffer.alloc(32, 1).toString('base64') })],
  ['with a store', () => ({ payloadStore: filePayloadStore(tempDir()) })],
])('an event of 900 KB keeps its place, %s', async ([, options]) => {
  const own = await testApp({
    ...options(),
    address: app.address,
    workflowsPath,
    tools: stubs.tools,
    models: { talker: 'a/b' },
  });
  const text = noise(900_000);
  const run = await own.client().start(emits, { input: text });
  await run.approve((await untilStatus(run, 'waiting')).pendingApprovals[0].approvalId);
  expect(await run.result()).toBe(900_000);
  const events = await collect(run.stream());
  expect(events.slice(1, 5).map(({ name }) => name)).toEqual(['before', 'large', 'after', 'guarded']);
  expect(ofType(events, 'custom')[1].data).toBe(text);
});

test('a fact that fits once it is compressed takes no marker', async () => {
  const ref = await client.connect(notes, uniqueId());
  await ref.ask.append('word '.repeat(30_000));
  expect(await markersOf(ref.id)).toEqual([]);
  await ref.ask.append(noise(60_000));
  expect(await markersOf(ref.id)).toHaveLength(1);
});

test('no argument, reply or state stays in the memo', async () => {
  const session = client.session(talker, uniqueId());
  const turn = await session.send('call guarded a-secret');
  const [{ approvalId }] = (await untilStatus(turn, 'waiting')).pendingApprovals;
  const memos = [await memoOf(session.workflowId)];
  await turn.approve(approvalId);
  await turn.result();
  const ref = await client.connect(notes, uniqueId());
  await ref.ask.append('a-secret');
  memos.push(await memoOf(session.workflowId), await memoOf(ref.id));
  expect(memos).toEqual(memos.map(() => ({ perdure: { perdure: 1 } })));
});
