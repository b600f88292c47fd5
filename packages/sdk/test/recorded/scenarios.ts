import { createHash } from 'node:crypto';
import { scriptedModel } from '@perdure/sdk/testing';
import { expect } from 'vitest';
import { PRICE, untilAborted, untilStatus } from '../support/harness.js';
import { everythingOverStdio } from '../support/mcp-servers.js';
import { stubTools } from '../support/stubs.js';
import { KEY } from './recordings.js';
import { chatOf } from './views.js';
import { counter } from './workflows.js';

const hashes = (count) =>
  Array.from({ length: count }, (_, n) => createHash('sha256').update(String(n)).digest('base64')).join('');

/** The models and tools for one recording. */
export function recordingRuntime() {
  const once = { retry: { maxAttempts: 1 } };
  const stubs = stubTools({
    echo: {},
    quick: { local: true },
    guarded: { needsApproval: true },
    failsOnce: once,
    hangs: {},
    long: {},
    later: {},
  });
  for (const name of ['echo', 'quick', 'guarded']) stubs.on(name);
  const tries = stubs.on('failsOnce', () =>
    tries.length > 1 ? 'mended' : Promise.reject(new Error('broke')),
  );
  stubs.on('hangs', (_, { signal }) => untilAborted(signal));
  stubs.on('long', ({ stored }) => (stored ? hashes(1_000) : 'a'.repeat(17_000)));
  const deferred = stubs.on('later', (_, call) => call.completeLater());
  const toolCalls = ['echo', 'quick', 'guarded', 'ask', 'unknown'].map((name) => ({
    name,
    input: { message: 'Hi' },
  }));
  const usage = { inputTokens: 200, outputTokens: 10 };
  const calling = (...names) => names.map((name) => ({ name, input: { message: 'Hi' } }));
  const scripts = {
    chatty: [
      { reasoning: 'They want help', text: 'Let me look.', toolCalls: calling('echo', 'ask') },
      { text: 'Now the form.', toolCalls: calling('file') },
      { toolCalls: calling('guarded') },
      'It is all done.',
      'You are welcome.',
    ],
    plain: () => ({ reasoning: 'Thinking', text: 'Hello there', usage }),
    remote: [{ toolCalls: [{ name: 'everything__echo', input: { message: 'Hi' } }] }, 'Done'],
    picky({ messages }) {
      const text = JSON.stringify(messages);
      const refusal = text.includes('filtered')
        ? 'content_filter'
        : text.length > 2_500 && 'context_length_exceeded';
      return refusal ? Promise.reject(Object.assign(new Error(refusal), { statusCode: 400 })) : 'Fine';
    },
    broken: () => Promise.reject(new Error('down')),
    calling: ({ toolResults }) => (toolResults.length > 0 ? 'Done' : { text: 'Calling', toolCalls }),
    delegating: [{ toolCalls: [{ name: 'insist', input: { message: 'Hi' } }] }, 'Done', 'Next'],
    looping: () =>
      ++scripts.looping.count < 9
        ? {
            toolCalls: [{ name: 'echo', input: { text: 'word '.repeat(60) } }],
            usage: { inputTokens: 400, outputTokens: 10 },
          }
        : 'Done',
  };
  scripts.looping.count = 0;
  const models = Object.entries(scripts).map(([name, script]) => [
    name,
    // The chat's pauses give it cursors in the middle of a text.
    { model: scriptedModel(script, { delay: name === 'chatty' ? 100 : 0 }), price: PRICE },
  ]);
  return {
    deferred,
    options: {
      exec: { allow: ['echo'] },
      mcp: { everything: everythingOverStdio },
      tools: stubs.tools,
      models: Object.fromEntries(models),
    },
  };
}

const HI = { input: { message: 'Hi' } };

async function approved(client, isApproved) {
  const run = await client.start('lead', HI);
  const [{ approvalId }] = (await untilStatus(run, 'waiting')).pendingApprovals;
  await (isApproved ? run.approve(approvalId) : run.deny(approvalId, { reason: 'No' }));
  return [run];
}

async function signalled(client) {
  const run = await client.start('steps', { input: { n: 1 }, userId: 'u', budget: { maxTokens: 1_000 } });
  await run.signal('go', 'now');
  return [run];
}

/** Two turns as a page has them. The first stops twice for an approval: its delegate's, and then its own. */
async function chatted(client, _, extras) {
  const chat = chatOf(client);
  const say = (id, text) => chat.post({ id, role: 'user', parts: [{ type: 'text', text }] });
  const streams = [await say('first', 'Help me')];
  const snapshots = [];
  for (const approved of [true, false]) {
    snapshots.push(await chat.snapshot());
    const message = snapshots.at(-1).messages.at(-1);
    const respond = (part) =>
      part.state === 'approval-requested'
        ? { ...part, state: 'approval-responded', approval: { ...part.approval, approved } }
        : part;
    streams.push(await chat.post({ ...message, parts: message.parts.map(respond) }));
  }
  streams.push(await say('second', 'Thanks'));
  snapshots.push(await chat.snapshot());

  const cursors = [...streams.flat().flatMap(({ id }) => id ?? []), ...snapshots.map(({ cursor }) => cursor)];
  const resumed = {};
  for (const cursor of new Set(cursors)) resumed[cursor] = await chat.resume(cursor);
  extras.chat = { streams, snapshots, resumed };
  const session = client.session('host', 'recorded');
  await session.close();
  return [1, 2].map((turn) => client.getHandle(`${session.workflowId}~t${turn}`));
}

/**
 * Each kind of run. `play` gives the runs to read, and what it sets on its third argument is recorded too.
 * `rollsOver` has the server suggest continue-as-new early.
 */
export const SCENARIOS = {
  workflow: { play: signalled },
  'agent-approved': { play: (client) => approved(client, true) },
  'agent-denied': { play: (client) => approved(client, false) },
  'agent-rolled-over': { rollsOver: true, play: async (client) => [await client.start('looping', HI)] },
  continued: { play: async (client) => [await client.start('pages', { input: 0 })] },
  failed: { play: async (client) => [await client.start('fragile')] },
  retried: {
    async play(client) {
      const run = await client.start('fragile');
      await untilStatus(run, 'failed');
      return [await run.retry()];
    },
  },
  'interrupted-and-cancelled': {
    async play(client) {
      const run = await client.start('tidy');
      await expect.poll(async () => (await run.getState()).currentStep).toBeDefined();
      await run.interrupt('Wait');
      await run.resume();
      await run.cancel();
      return [run];
    },
  },
  'completed-later': {
    async play(client, { deferred }) {
      const run = await client.start('calls', { input: 'later' });
      await expect.poll(() => deferred).toHaveLength(1);
      await client.completeTool(deferred[0].token, 'from outside');
      return [run];
    },
  },
  stored: { play: async (client) => [await client.start('large')] },
  encrypted: { encryption: KEY, play: signalled },
  session: {
    rollsOver: true,
    async play(client) {
      const session = client.session('helper', 'recorded');
      const turns = [];
      for (const text of ['One', 'Two', 'Three', 'Four']) {
        turns.push(await session.send(text));
        await turns.at(-1).result();
      }
      await session.close();
      return turns;
    },
  },
  'turn-left': {
    async play(client) {
      const session = client.session('desk', 'recorded');
      const left = await session.send('One');
      await untilStatus(left, 'waiting');
      const next = await session.send('Two');
      await session.close();
      return [left, next];
    },
  },
  service: {
    rollsOver: true,
    async play(client) {
      const ref = await client.connect(counter, 'recorded');
      await ref.signal.reset();
      const sent = [];
      for (const n of [1, 2, 3, 4]) sent.push(await ref.send.add(n));
      await ref.ask.refuse().catch(() => {});
      await ref.close();
      return sent;
    },
  },
  'timed-out': { play: async (client) => [await client.start('tidy', { timeout: '2s' })] },
  subprocess: { play: async (client) => [await client.start('runs')] },
  'message-retried': {
    async play(client) {
      const sent = await (await client.connect(counter, 'recorded')).send.mend();
      await untilStatus(sent, 'failed');
      return [await sent.retry()];
    },
  },
  mcp: { play: async (client) => [await client.start('remote', HI)] },
  'attributes-and-plain-child': {
    play: async (client) => [await client.start('mixed', { searchAttributes: { Stage: 'first' } })],
  },
  scheduled: {
    async play(client) {
      const schedule = await client.schedules.create('calls', {
        id: 'recorded',
        every: '1s',
        input: 'echo',
        userId: 'u',
      });
      const runs = async () => (await schedule.describe()).recentRuns;
      await expect.poll(runs).not.toEqual([]);
      const [{ id }] = await runs();
      await schedule.delete();
      return [client.getHandle(id)];
    },
  },
  plain: { play: async (client) => [await client.start('plainly', { input: 'plain' })] },
  'large-fact': { play: async (client) => [await client.start('announces')] },
  terminated: {
    async play(client, { temporal }) {
      const session = client.session('helper', 'recorded');
      await (await session.send('One')).result();
      await temporal.workflow.getHandle(session.workflowId).terminate('recorded');
      const turn = await session.send('Two');
      await turn.result();
      await session.close();
      return [turn];
    },
  },
  refused: {
    async play(client) {
      const session = client.session('picky', 'recorded');
      const turns = [];
      for (const text of ['filtered', 'word '.repeat(300), 'word '.repeat(300)]) {
        turns.push(await session.send(text));
        await turns
          .at(-1)
          .result()
          .catch(() => {});
      }
      await session.close();
      return turns;
    },
  },
  chat: { play: chatted },
  system: { play: async (client) => [await client.start('system', { input: 'recorded-system' })] },
};
