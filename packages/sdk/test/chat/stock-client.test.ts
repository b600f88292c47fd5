import { describe, expect, test } from 'vitest';
import { gate } from '../support/harness.js';
import {
  apis,
  apiWith,
  client,
  echoing,
  expectSameAsSnapshot,
  open,
  provider,
  reload,
  snapshotOf,
  states,
  stubs,
} from './app.js';

describe('the stock chat client', () => {
  test('gets text, tool parts and usage, and the same messages from GET', async () => {
    stubs.on('work', ({ n }) =>
      n === 1 ? { bytes: Uint8Array.of(1) } : Promise.reject(new Error('broken')),
    );
    provider.script('main', ({ step }, reply) =>
      step === 0
        ? reply.text('Look. ').call('work', { n: 1 }, 'a').call('work', { n: 2 }, 'b').finish()
        : 'Done.',
    );
    const page = open();
    await page.sendMessage({ text: 'go' });
    expect(page.lastMessage.parts).toMatchObject([
      { type: 'step-start' },
      { type: 'text', text: 'Look. ', state: 'done' },
      { type: 'tool-work', input: { n: 1 }, output: { bytes: 'AQ==' } },
      { type: 'tool-work', input: { n: 2 }, state: 'output-error', errorText: 'broken' },
      { type: 'step-start' },
      { type: 'text', text: 'Done.' },
    ]);
    expect(page.lastMessage.metadata).toMatchObject({
      status: 'completed',
      costUsd: 0.0004,
      usage: { inputTokens: 200 },
    });
    await page.sendMessage({ text: 'again' });
    expect(page.texts).toEqual(['go', 'Look. Done.', 'again', 'Done.']);
    await expectSameAsSnapshot(page);
  });

  test('gets structured output as a data-output part', async () => {
    provider.script('main', () => '{"stars":4}');
    const page = open(apis.rater);
    await page.sendMessage({ text: 'rate' });
    expect(page.parts('data-')).toMatchObject([{ type: 'data-output', data: { stars: 4 } }]);
    await expectSameAsSnapshot(page);
  });

  test('ends with the second attempt alone when the first dies in mid-call', async () => {
    const seen = gate();
    provider.script('main', async ({ number }, reply) => {
      if (number > 1) return 'Second.';
      reply.text('First').call('work', '{"ci');
      await seen.opened;
      reply.cut();
    });
    const page = open();
    const sending = page.sendMessage({ text: 'go' });
    await expect.poll(() => states(page)).toEqual(['input-streaming']);
    seen.open();
    await sending;
    expect(page.lastMessage.parts).toMatchObject([{ type: 'step-start' }, { text: 'Second.' }]);
    await expectSameAsSnapshot(page);
  });

  test("is told of a failure without the provider's key, and sees the answer after a retry", async () => {
    provider.script('main', (_, reply) =>
      reply.error(401, { message: 'Bad key sk-stand-in-0123456789abcdef' }),
    );
    const page = open();
    await page.sendMessage({ text: 'go' });
    expect(page.error.message).toContain('Bad key [redacted]');
    expect(await snapshotOf(page)).toMatchObject({ status: 'failed' });
    await expectSameAsSnapshot(page);

    echoing();
    await (await client.getHandle(page.lastMessage.id).retry()).result();
    const again = await reload(page);
    await again.resumeStream();
    expect([again.error, again.texts, again.lastMessage.metadata.errorText]).toEqual([
      undefined,
      ['go', 're go'],
      undefined,
    ]);
  });

  test('reads only what errorText makes of an error', async () => {
    provider.script('main', (_, reply) => reply.error(400));
    const page = open(await apiWith({ errorText: ({ name }) => `Sorry (${name})` }));
    await page.sendMessage({ text: 'go' });
    expect(page.error.message).toBe('Sorry (ModelCallError)');
  });

  test('edits and regenerates, and the model forgets what was dropped', async () => {
    const requests = provider.script('main', ({ last, number }) => `${last} ${number}`);
    const page = open();
    await page.sendMessage({ text: 'a' });
    await page.sendMessage({ text: 'b' });
    await page.regenerate();
    expect(page.texts).toEqual(['a', 'a 1', 'b', 'b 3']);
    await expectSameAsSnapshot(page);
    await page.sendMessage({ text: 'c', messageId: page.messages[0].id });
    expect(page.texts).toEqual(['c', 'c 4']);
    expect(requests().at(-1).messages).toHaveLength(1);
    await expectSameAsSnapshot(page);
  });

  test('regenerates a message that never reached the server', async () => {
    echoing();
    const page = open(apis.chat, {
      messages: [{ id: 'lost', role: 'user', parts: [{ type: 'text', text: 'a' }] }],
    });
    await page.regenerate();
    expect(page.texts).toEqual(['a', 're a']);
    await expectSameAsSnapshot(page);
  });

  test('edits a message that was handed in, and the model forgets what came after it', async () => {
    const requests = echoing();
    const first = open();
    const messages = ['a', 'A', 'b', 'B'].map((content, index) => ({
      role: index % 2 ? 'assistant' : 'user',
      content,
    }));
    await (await client.session('chat', first.id).send({ message: 'c', messages })).result();
    const page = await reload(first);
    await page.sendMessage({ text: 'd', messageId: page.messages[2].id });
    await page.regenerate();
    expect(
      requests()
        .at(-1)
        .messages.map(({ content }) => content),
    ).toEqual(['a', 'A', 'd']);
    await expectSameAsSnapshot(page);
  });

  test('is told to load the chat again when it edits a message that another page has dropped', async () => {
    echoing();
    const page = open();
    for (const text of ['a', 'b']) await page.sendMessage({ text });
    const stale = await reload(page);
    await page.sendMessage({ text: 'c', messageId: page.messages[0].id });
    await stale.sendMessage({ text: 'd', messageId: stale.messages[2].id });
    expect(stale.error.message).toContain('no longer has that message');
    await expectSameAsSnapshot(page);
  });

  test('attaches a file as a data: URL', async () => {
    const requests = provider.script('main', () => 'A dot.');
    const url = 'data:image/png;base64,iVBORw0KGgo=';
    const page = open();
    await page.sendMessage({
      text: 'What?',
      files: [{ type: 'file', mediaType: 'image/png', filename: 'dot.png', url }],
    });
    expect(requests()[0].last[0]).toMatchObject({ image_url: { url } });
    await expectSameAsSnapshot(page);
  });
});
