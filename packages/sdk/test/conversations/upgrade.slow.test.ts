// Needs a built checkout of version 0.1.0 in PERDURE_RELEASED_CHECKOUT. CONTRIBUTING.md has the command.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createClient } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { address, testApp, uniqueId } from '../support/harness.js';
import { Account, useAccounts } from './accounts.js';
import { outcomeOf } from './app.js';
import { FLAGGED, INSTRUCTIONS, prose, tools } from './contents.js';

useAccounts();
const checkout = process.env.PERDURE_RELEASED_CHECKOUT;
const CHAT = 'Chat Completions';
const compaction = { afterTokens: 4_000 };

/** `sticks` gets a session stuck. `adds` is what the upgrade adds to its agent. */
const CASES = [
  { family: CHAT, compaction, sticks: (say) => say('Fetch', { call: 'vast' }) },
  { family: CHAT, compaction, sticks: (say) => say(prose(630_000)) },
  { family: CHAT, sticks: (say) => say(FLAGGED) },
  { family: CHAT, sticks: (say) => say('Fetch', { call: 'poisoned' }) },
  {
    family: CHAT,
    adds: { compaction },
    sticks: (say, account) => say(prose(15_000)).then(() => (account.window = 2_000)),
  },
  { family: 'Anthropic', sticks: (say) => say('Fetch', { call: 'poster' }) },
  { family: 'Mistral', sticks: (say) => say('Fetch', { call: 'refund' }, { text: '' }) },
  { family: 'Gemma', sticks: (say) => say('Hush', { text: '' }) },
  { family: 'Responses', sticks: (_, account) => account.stored.clear() },
];

test.runIf(checkout)(
  'sessions that are stuck on the released version go on after an upgrade',
  { timeout: 480_000 },
  async () => {
    const settings = { address, taskQueue: uniqueId() };
    await using client = await createClient(settings);
    const talks = CASES.map((each) => {
      const [name, account] = [uniqueId(), new Account(each.family)];
      const say = async (text, ...plan) => (
        (account.plan = plan),
        outcomeOf(await client.session(name, 'one').send(text))
      );
      return { ...each, name, account, baseURL: account.baseURL, say };
    });
    const agents = talks.map(({ account: _, ...each }) => each);
    const worker = fork(
      new URL('released-worker.ts', import.meta.url),
      [JSON.stringify({ ...settings, checkout, agents })],
      { execArgv: ['--import', 'tsx'] },
    );
    onTestFinished(() => void worker.kill('SIGKILL'));
    for (const { say, sticks, account } of talks) {
      expect((await say('The first message')).reply).toBe('ok');
      await sticks(say, account);
      expect((await say('Are you there?')).error?.name).toBe('ModelCallError');
    }
    worker.kill();
    await once(worker, 'exit');

    const upgraded = talks.map(({ name, account, compaction: given, adds }) =>
      agent(name, {
        model: account.model,
        instructions: INSTRUCTIONS,
        tools: tools.map((tool) => tool.name),
        compaction: given,
        ...adds,
      }),
    );
    await testApp({ ...settings, tools, agents: upgraded });
    for (const { say, account } of talks) {
      expect((await say('And now?')).reply).toBe('ok');
      expect(account.accepted.at(-1).text).toMatch(/The first message|A SUMMARY/);
    }
  },
);
