import { describe, expect, test } from 'vitest';
import { fileApp, fileProvider, ofType } from '../support/harness.js';
import { useAccounts } from './accounts.js';
import { converse } from './app.js';
import { prose, tools } from './contents.js';

useAccounts();
const provider = await fileProvider();
const app = await fileApp({ tools, models: { summariser: provider.model('summariser') } });
const CHAT = 'Chat Completions';
const summariesOf = ({ requests }) => requests.filter(({ isSummary, refusal }) => isSummary && !refusal);

function withWindow(window, config) {
  const talk = converse(app, CHAT, config);
  talk.account.window = window;
  return talk;
}

describe.concurrent('a context that is too long', () => {
  test.for([
    ['result', (say) => say('Fetch', { call: 'vast' })],
    ['message', (say) => say(`START ${prose(630_000)} END`)],
  ])('a %s of 630 KB is clipped with a note, for the summariser too', async ([, overflow]) => {
    const { account, say, config, session } = withWindow(128_000, { compaction: { afterTokens: 100_000 } });
    expect(await overflow(say)).toMatchObject({ reply: 'ok', setAside: ['long-text'] });
    config.compaction = { afterTokens: 100, keepTokens: 0 };
    expect((await say('And?')).reply).toBe('ok');
    for (const { text } of [account.accepted.at(-2), summariesOf(account)[0]])
      expect(text).toMatch(/START.*characters are left out.*END/s);
    expect(account.refused).toHaveLength(1);
    expect(JSON.stringify(await session.messages()).length).toBeGreaterThan(630_000);
  });

  test('a message with more tokens than it seems to have is kept whole, and what came before is summarised', async () => {
    const { account, say } = withWindow(128_000, { compaction: { afterTokens: 100_000 } });
    await say(prose(166_000));
    await say(prose(166_000));
    const han = '漢'.repeat(61_000);
    const { reply, setAside, events } = await say(han);
    expect([reply, setAside]).toEqual(['ok', []]);
    expect(ofType(events, 'step-finish').map(({ kind, error }) => error ?? kind)).toEqual([
      'compaction',
      'model',
    ]);
    expect(account.accepted.at(-1).text).toContain(han);
  });

  test('with no compaction, a paste fails its own turn only', async () => {
    const { say } = withWindow(5_000);
    expect((await say(prose(60_000))).error.reason).toBe('context-length');
    expect((await say('Two')).reply).toBe('ok');
  });

  test('a conversation that has outgrown its model says so, and compaction rescues it in pieces', async () => {
    const { account, say, config } = withWindow(100_000);
    for (let n = 0; n < 6; n++) await say(`fact-${n} ${prose(6_000)}`);
    account.window = 4_000;
    expect((await say('More')).error.message).toContain('turn on compaction');

    config.compaction = { afterTokens: 100_000 };
    expect(await say('Again')).toMatchObject({ reply: 'ok', setAside: [] });
    expect(summariesOf(account).length).toBeGreaterThan(1);
    const read = [...summariesOf(account), account.accepted.at(-1)].flatMap(
      ({ text }) => text.match(/fact-\d/g) ?? [],
    );
    expect(read).toEqual([0, 1, 2, 3, 4, 5].map((n) => `fact-${n}`));
  });

  test('a compaction is taken back if the model refuses all the same', async () => {
    const { account, say } = withWindow(100_000, { compaction: { afterTokens: 100_000 } });
    await say(`fact ${prose(6_000)}`);
    account.fault = ({ isSummary }) => !isSummary && { status: 400, message: account.family.overflow };
    expect((await say('Two')).error.reason).toBe('context-length');
    expect(summariesOf(account)).not.toEqual([]);
    account.fault = () => undefined;
    await say('Three');
    expect(account.accepted.at(-1).text).toContain(`fact ${prose(6_000)}`);
  });
});

describe('a summary', () => {
  const compaction = { afterTokens: 50, keepTokens: 0, model: 'summariser' };

  test.for(['length', 'content_filter'])(
    'that ends with %s is a failed attempt, and the turn goes on without',
    async (reason) => {
      provider.script('summariser', (_, reply) => reply.text('HALF A SUMM').finish({ reason }));
      const { account, say } = withWindow(5_000, { compaction });
      await say(`fact ${prose(200)}`);
      const { reply, events } = await say('Two', { call: 'refund' });
      expect(reply).toBe('ok');
      expect(ofType(events, 'attempt-failure').map(({ error }) => error.reason)).toEqual([
        'incomplete',
        'incomplete',
      ]);
      expect(account.accepted.at(-1).text).toContain('fact');
    },
  );

  test('that meets an outage is not asked for in pieces', async () => {
    const requests = provider.script('summariser', (_, reply) => reply.error(500));
    const { say } = withWindow(5_000, { compaction });
    await say(prose(6_000));
    expect((await say('Two')).error.reason).toBe('server');
    expect(requests()).toHaveLength(2);
  });

  test("is asked for under the agent's privacy and routing options, and without those for its tools", async () => {
    const requests = provider.script('summariser', () => 'A summary');
    const providerOptions = {
      openai: { store: false, user: 'u1', parallelToolCalls: false, reasoningEffort: 'high' },
    };
    const { say } = withWindow(5_000, {
      compaction,
      settings: { providerOptions, headers: { 'x-route': 'eu' }, maxOutputTokens: 5 },
    });
    await say(prose(200));
    await say('Two');
    const [{ body, headers }] = requests();
    expect({ ...body, messages: undefined }).toEqual({
      model: 'summariser',
      store: false,
      user: 'u1',
      stream: true,
      stream_options: expect.anything(),
    });
    expect(headers['x-route']).toBe('eu');
  });
});
