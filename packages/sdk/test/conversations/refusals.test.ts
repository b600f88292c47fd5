import { ModelCallError } from '@perdure/sdk';
import { describe, expect, test } from 'vitest';
import { fileApp, ofType, temporal } from '../support/harness.js';
import { Account, useAccounts } from './accounts.js';
import { converse, outcomeOf } from './app.js';
import { FLAGGED, POISON, prose, tools, withImage } from './contents.js';

useAccounts();
const app = await fileApp({ tools });
const CHAT = 'Chat Completions';
const UNKNOWN = 'a server that Perdure does not know';
const rolesOf = ({ body }) => body.messages.map(({ role }) => role).join(' ');

describe.concurrent('before a request', () => {
  test.for(['Gemma', 'Mistral'])(
    'roles alternate for %s after a failed turn, an empty answer and a compaction',
    async (family) => {
      const { account, say, config } = converse(app, family);
      account.fault = () => ({ status: 503, message: 'Down.' });
      await say('One');
      account.fault = () => undefined;
      await say('Two', { call: 'medium' }, { text: '' });
      await say('Three');
      expect(rolesOf(account.accepted.at(-1))).toBe('system user assistant tool assistant user');
      config.compaction = { afterTokens: 50, keepTokens: 0 };
      expect((await say('Four')).reply).toBe('ok');
      expect(account.accepted.at(-1).text).toMatch(/A SUMMARY\s+Four$/);
      expect(account.refused).toHaveLength(2);
    },
  );

  test('thinking that is bound to other instructions or to a summarised past is left out', async () => {
    const { account, say, config } = converse(app, 'Anthropic');
    const signed = () => account.accepted.at(-1).blocks.filter(({ signature }) => signature).length;
    await say('One', { call: 'medium' });
    await say('Two');
    expect(signed()).toBe(2);
    config.instructions = 'Others';
    await say('Three', { call: 'refund' });
    expect(signed()).toBe(1);
    config.compaction = { afterTokens: 50, keepTokens: 40 };
    expect((await say('Four')).reply).toBe('ok');
    expect(account.accepted.at(-1).text).toContain('A SUMMARY');
    expect(account.refused).toEqual([]);
  });

  test('Claude is sent a note in place of an image of 9,000 pixels, and still gets the others', async () => {
    const { account, say } = converse(app, 'Anthropic');
    expect(await say(withImage('Look', 100), { call: 'poster' })).toMatchObject({
      reply: 'ok',
      setAside: ['files'],
    });
    expect(await say('And?')).toMatchObject({ reply: 'ok', setAside: [] });
    expect(account.accepted.at(-1).text).toContain('could not be read');
    expect(account.accepted.at(-1).blocks.filter(({ image }) => image)).toHaveLength(1);
    expect(account.refused).toEqual([]);
  });

  test("a tool's image reaches Chat Completions as an image, and not as text", async () => {
    const { account, say } = converse(app, CHAT);
    await say('Look', { call: 'largePhoto' });
    const { text, blocks } = account.accepted.at(-1);
    expect(text.length).toBeLessThan(200);
    expect(blocks.at(-1).image).toHaveLength(400_000);
  });
});

describe.concurrent('after a refusal', () => {
  test('expired items are sent whole, and are not tried again, also once the session was terminated', async () => {
    const { account, say, session } = converse(app, 'Responses');
    await say('One', { text: 'The first answer' });
    account.stored.clear();
    const { setAside, events } = await say('Two');
    expect(setAside).toEqual(['provider-data']);
    expect(ofType(events, 'attempt-failure')).toHaveLength(1);
    await say('Three');
    await temporal.workflow.getHandle(session.workflowId).terminate();
    await say('Four');
    expect(account.accepted.at(-1).text).toContain('The first answer');
    expect(account.refused).toHaveLength(1);
  });

  test("a second account is sent the first one's items whole, in the middle of a turn", async () => {
    const { account, say, config } = converse(app, 'Responses');
    const second = new Account('Responses');
    config.model = [account.model, second.model];
    account.fault = () => account.requests.length > 0 && { status: 503, message: 'Down.' };
    expect((await say('One', { call: 'refund' })).reply).toBe('ok');
    expect(second.accepted[0].text).toContain('refunded');
  });

  test('a filtered message fails its turn, goes to no other model, and is not sent again', async () => {
    const { account, say, config, session } = converse(app, CHAT);
    const other = new Account(CHAT);
    config.model = [account.model, other.model];
    await say('One');
    const { error } = await say(`Two ${FLAGGED}`);
    expect(error).toBeInstanceOf(ModelCallError);
    expect(error.message).toContain('content management policy');
    const refused = account.refused.length;

    expect(await say('Three')).toMatchObject({ reply: 'ok', setAside: ['turns'] });
    expect(account.accepted.at(-1).text).toMatch(/One\nok\nThree$/);
    config.compaction = { afterTokens: 50, keepTokens: 0 };
    await say(prose(400));
    await say('Five');
    expect(account.requests.some(({ isSummary }) => isSummary)).toBe(true);
    expect([account.refused.length, other.requests]).toEqual([refused, []]);
    expect(JSON.stringify(await session.messages())).toContain(FLAGGED);
  });

  test('a turn that is left out leaves word of the tools that ran in it, and of denials', async () => {
    const { account, say, session } = converse(app, CHAT);
    account.plan = [{ call: 'refund' }, { call: 'guarded' }, { call: 'flagged' }];
    const turn = await session.send('One');
    for await (const { type, approvalId } of turn.stream())
      if (type === 'approval-request') await turn.deny(approvalId, { reason: 'too dear' });
    expect((await say('Two')).reply).toBe('ok');
    expect(account.accepted.at(-1).text).toMatch(
      /refund, and it ran.*\n.*guarded, and it was denied \(too dear\)/,
    );
  });

  test('of the turns of a stuck session, only the first is left out', async () => {
    const { account, say } = converse(app, CHAT);
    await say('One');
    expect((await say(POISON)).error.reason).toBe('bad-request');
    account.fault = () => ({ status: 503, message: 'Down.' });
    await say('Three');
    account.fault = () => undefined;
    await say('Four');
    expect(account.accepted.at(-1).text).toMatch(/One\nok\nThree\s+Four$/);
  });

  test('a result that is refused for no stated reason is withheld, and the turn goes on', async () => {
    const { account, say } = converse(app, CHAT);
    expect(await say('One', { call: 'poisoned' })).toMatchObject({ reply: 'ok', setAside: ['results'] });
    expect(account.accepted.at(-1).text).toContain('The tool ran');
  });

  test('a server with rules of its own teaches them once', async () => {
    const { account, say } = converse(app, UNKNOWN);
    await say('One', { text: '' });
    expect((await say('Two')).setAside).toEqual(['roles']);
    await say('Three', { text: '' });
    await say('Four');
    expect(account.refused).toHaveLength(1);
  });

  test.for([
    ['a bad schema', { status: 400, message: "Invalid schema for function 'refund'." }, 20],
    [
      'a bad schema with a field named flagged',
      { status: 400, message: "Invalid schema: 'content_filter' is flagged." },
      20,
    ],
    ['a bad key', { status: 401, message: 'Unauthorized.' }, 1],
    ["Gemini's bad key", { status: 400, message: 'API key not valid. Please pass a valid API key.' }, 1],
    ['a spent quota', { status: 429, message: 'No.', code: 'insufficient_quota' }, 1],
    ['a rate limit', { status: 429, message: 'Slow down.' }, 2],
    ['an outage', { status: 500, message: 'Oops.' }, 2],
  ])('%s costs the conversation nothing', async ([, fault, most]) => {
    const { account, say } = converse(app, CHAT, { compaction: { afterTokens: 4_000 } });
    await say(withImage('One', 100), { call: 'medium' });
    await say('Two');
    const { body } = account.accepted.at(-1);
    account.fault = ({ isSummary }) => !isSummary && fault;
    expect((await say(withImage('Three', 100))).error.message).toContain(fault.message);
    expect(account.refused.length).toBeLessThanOrEqual(most);
    expect(
      account.refused.every(({ text }) => text.startsWith('THE INSTRUCTIONS') && text.includes('Three')),
    ).toBe(true);

    account.fault = () => undefined;
    expect((await say('Four')).setAside).toEqual([]);
    const last = account.accepted.at(-1);
    expect(last.body.messages.slice(0, body.messages.length)).toEqual(body.messages);
    expect(last.blocks.filter(({ image }) => image)).toHaveLength(2);
  });

  test.for([
    ['drops the stream', { drops: true }],
    ['gives a 500', { status: 500, message: 'Oops.' }],
  ])('a server that only %s fails one turn', async ([, fault]) => {
    const { account, say } = converse(app, UNKNOWN);
    account.fault = ({ text }) => text.length > 4_000 && fault;
    await say('One');
    expect((await say(prose(7_000))).error).toBeInstanceOf(ModelCallError);
    expect((await say('Three')).reply).toBe('ok');
    const refused = account.refused.length;
    expect((await say('Four')).reply).toBe('ok');
    expect(account.refused).toHaveLength(refused);
    expect(account.accepted.at(-1).text).toContain('One');
  });

  test('a 500 after a turn that was only left waiting is an outage', async () => {
    const { account, say, session } = converse(app, CHAT);
    account.plan = [{ call: 'guarded' }];
    for await (const { type } of (await session.send('One')).stream()) if (type === 'approval-request') break;
    account.fault = () => ({ status: 500, message: 'Oops.' });
    expect((await say('Two')).error.reason).toBe('server');
    expect(account.refused).toHaveLength(2);
  });

  test('a file that has expired at Gemini becomes a note', async () => {
    const { account, say } = converse(app, 'Gemini');
    await say(withImage('One', 100));
    const message = 'You do not have permission to access the File abc or it may not exist.';
    account.fault = ({ blocks }) => blocks.some(({ image }) => image) && { status: 403, message };
    expect(await say('Two')).toMatchObject({ reply: 'ok', setAside: ['files'] });
  });

  test('a larger model gets the whole request before the first gets less', async () => {
    const { account, say, config } = converse(app, CHAT);
    const larger = Object.assign(new Account('Gemini'), { window: 100_000 });
    config.model = [account.model, larger.model];
    expect((await say('One', { call: 'large' })).setAside).toEqual([]);
    expect(larger.accepted[0].text.length).toBeGreaterThan(60_000);
  });

  test('the tries that are billed count toward the budget', async () => {
    const { account, say, config } = converse(app, UNKNOWN);
    account.fault = ({ text }) => text.length > 4_000 && { drops: true };
    await say(prose(7_000));
    config.budget = { maxTokens: 4_000 };
    expect((await say('Two')).error.name).toBe('BudgetExceededError');
    expect(account.refused).toHaveLength(5);
  });

  test('a turn that is retried sends its own message whole', async () => {
    const { account, session } = converse(app, CHAT);
    account.fault = () => ({ status: 400, message: 'No.', code: 'content_filter' });
    const turn = await session.send('One');
    await outcomeOf(turn);
    account.fault = () => undefined;
    expect((await (await turn.retry()).result()).reply).toBe('ok');
    expect(account.accepted.at(-1).text).toMatch(/One$/);
  });
});
