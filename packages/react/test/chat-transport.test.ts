import { AbstractChat, lastAssistantMessageIsCompleteWithApprovalResponses } from 'ai';
import { expect, onTestFinished, test } from 'vitest';
import { uniqueId } from '../../sdk/test/support/harness.js';
import { gatewayChatUrl, PerdureChatTransport } from '../src/index.js';
import { accessToken, seeded, startBackend } from './support/backend.js';
import { startProxy } from './support/proxy.js';

const { provider, stubs, url, holdAnswer } = await startBackend();

/** The class behind `useChat`, with its state in plain fields. */
class Chat extends AbstractChat {
  constructor({ messages, ...options }) {
    const state = {
      status: 'ready',
      messages,
      pushMessage: (message) => state.messages.push(structuredClone(message)),
      popMessage: () => state.messages.pop(),
      replaceMessage: (index, message) => (state.messages[index] = structuredClone(message)),
      snapshot: structuredClone,
    };
    super({ ...options, state, sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses });
  }
}

async function openChat({ id = uniqueId('chat'), ...options } = {}) {
  const proxy = await startProxy(url);
  const api = gatewayChatUrl(proxy.url, 'assistant');
  const reconnect = { initialDelayMs: 1, maxDelayMs: 20 };
  const transport = new PerdureChatTransport({ api, accessToken, reconnect, ...options });
  const chat = new Chat({ id, transport, messages: (await transport.getSnapshot(id)).messages });
  onTestFinished(() => chat.stop());
  proxy.requests.length = 0;
  const texts = () => chat.messages.map(({ parts }) => parts.map(({ text }) => text ?? '').join(''));
  async function expectInStep() {
    proxy.fault = () => {};
    expect(chat.error).toBeUndefined();
    expect(chat.messages).toEqual((await transport.getSnapshot(id)).messages);
  }
  return { id, proxy, transport, chat, texts, expectInStep };
}

test('goes on by cursor after a drop, and the chat sees no error', async () => {
  const { open, requests } = holdAnswer('Half, ', 'and whole.');
  const changes = [];
  const { id, proxy, chat, texts, expectInStep } = await openChat({
    onReconnecting: (is) => changes.push(is),
  });
  const sent = chat.sendMessage({ text: 'Hello' });
  await expect.poll(texts).toEqual(['Hello', 'Half, ']);
  proxy.dropAll();
  open();
  await sent;

  expect(texts()).toEqual(['Hello', 'Half, and whole.']);
  const authorization = `Bearer ${accessToken}`;
  expect(proxy.requests).toMatchObject([
    { method: 'POST', url: '/v0/chat/assistant', headers: { authorization } },
    {
      url: `/v0/chat/assistant/${id}/stream`,
      headers: { authorization, 'last-event-id': expect.any(String) },
    },
  ]);
  expect(changes).toEqual([true, false]);
  expect(requests()).toHaveLength(1);
  await expectInStep();
});

test.each([
  ['reset', 1],
  ['close', 2],
  ['reset', 3],
  ['close', 4],
])(
  'a turn with a retry, a delegate and an approval is whole when connections %s (seed %i)',
  async (how, seed) => {
    provider.script('aside', () => 'An aside.');
    const requests = provider.script('main', ({ number, step }, reply) => {
      if (number === 1) return reply.text('A false start').cut();
      if (step === 0) return reply.text('Asking. ').call('helper', { message: 'Help' }).finish();
      return step === 1 ? reply.text('Refunding. ').call('refund', { orderId: 'A-1' }).finish() : 'Döne 🙂';
    });
    const calls = stubs.on('refund');
    const { proxy, chat, texts, expectInStep } = await openChat();
    const random = seeded(seed * 7_919);
    // The allowance grows, so that the longest batch of chunks gets through in the end.
    proxy.fault = ({ number }) => ({ how, bytes: Math.floor(random() * number * 150) });

    await chat.sendMessage({ text: 'Refund me' });
    expect(chat.error).toBeUndefined();
    const { approval } = chat.lastMessage.parts.find(({ state }) => state === 'approval-requested');
    await chat.addToolApprovalResponse({ id: approval.id, approved: true });
    await expect
      .poll(() => [chat.status, ...texts()])
      .toEqual(['ready', 'Refund me', 'Asking. Refunding. Döne 🙂']);

    expect(proxy.requests.length).toBeGreaterThan(4);
    expect([requests().length, calls.length]).toEqual([4, 1]);
    await expectInStep();
  },
);

test('sends a message again when its reply is lost, and it makes one turn', async () => {
  const requests = provider.script('main', () => 'Once.');
  const { proxy, chat, texts, expectInStep } = await openChat();
  proxy.fault = ({ number }) => [{ status: 503 }, { bytes: -1 }][number - 1];
  await chat.sendMessage({ text: 'Hello' });

  expect(texts()).toEqual(['Hello', 'Once.']);
  expect(proxy.requests.map(({ method }) => method)).toEqual(['POST', 'POST', 'POST']);
  expect(requests()).toHaveLength(1);
  await expectInStep();
});

test('posts only the new or edited message', async () => {
  provider.script('main', ({ last }) => `Re: ${last}`);
  const posted = [];
  const { chat, texts, expectInStep } = await openChat({
    fetch(to, init) {
      if (init.body) posted.push(JSON.parse(init.body).messages.map(({ parts }) => parts[0].text));
      return fetch(to, init);
    },
  });
  for (const text of ['One', 'Two', 'Three']) await chat.sendMessage({ text });
  await chat.sendMessage({ text: 'Deux', messageId: chat.messages[2].id });

  expect(posted).toEqual([['One'], ['Two'], ['Three'], ['Deux']]);
  expect(texts()).toEqual(['One', 'Re: One', 'Deux', 'Re: Deux']);
  await expectInStep();
});

test('never sends a regeneration twice', async () => {
  const requests = provider.script('main', ({ number }) => `Answer ${number}.`);
  const { proxy, chat, texts } = await openChat();
  await chat.sendMessage({ text: 'Hello' });

  proxy.fault = ({ method }) => method === 'POST' && { bytes: 5 };
  await chat.regenerate();
  expect(texts()).toEqual(['Hello', 'Answer 2.']);
  expect(requests()).toHaveLength(2);

  proxy.fault = () => ({ status: 502 });
  await chat.regenerate();
  expect(chat.error).toMatchObject({ statusCode: 502 });
  expect(proxy.requests.filter(({ method }) => method === 'POST')).toHaveLength(3);
});

test("the chat's own stop only detaches, and another page picks the answer up", async () => {
  const { open } = holdAnswer('Half, ', 'and whole.');
  const first = await openChat();
  void first.chat.sendMessage({ text: 'Hello' });
  await expect.poll(first.texts).toEqual(['Hello', 'Half, ']);
  await first.chat.stop();
  await expect.poll(first.proxy.open).toEqual([]);

  const second = await openChat({ id: first.id });
  const resumed = second.chat.resumeStream();
  open();
  await resumed;
  expect(second.texts()).toEqual(['Hello', 'Half, and whole.']);
  expect(first.proxy.requests).toHaveLength(1);
  await second.expectInStep();
});

test('stop() reaches the provider, and keeps the partial text', async () => {
  const { requests } = holdAnswer('Half, ', 'and never.');
  const { id, transport, chat, texts, expectInStep } = await openChat();
  const sent = chat.sendMessage({ text: 'Hello' });
  await expect.poll(texts).toEqual(['Hello', 'Half, ']);
  await transport.stop(id);
  await Promise.all([sent, requests()[0].closed]);

  expect([chat.status, ...texts()]).toEqual(['ready', 'Hello', 'Half, ']);
  await expectInStep();
});

test('a stop straight after a send still stops that turn', async () => {
  holdAnswer('', 'Never.');
  const { id, proxy, transport, chat } = await openChat();
  proxy.fault = ({ number }) => number < 4 && { status: 503 };
  const sent = chat.sendMessage({ text: 'Hello' });
  await expect.poll(() => chat.status, { interval: 1 }).toBe('submitted');
  await transport.stop(id);
  await sent;
  expect((await transport.getSnapshot(id)).status).toBe('cancelled');
});

test('has nothing to resume in a new chat, and reports a refusal at once', async () => {
  let token = accessToken;
  const { proxy, chat } = await openChat({ accessToken: () => token });
  await chat.resumeStream();
  expect(chat).toMatchObject({ status: 'ready', messages: [] });

  token = 'wrong';
  await chat.sendMessage({ text: 'Hello' });
  expect(chat.error).toMatchObject({ name: 'GatewayError', statusCode: 401 });
  expect(proxy.requests).toHaveLength(2);
});
