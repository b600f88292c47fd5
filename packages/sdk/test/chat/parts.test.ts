import { createAnthropic } from '@ai-sdk/anthropic';
import { createFrontendHandler } from '@perdure/sdk/http';
import { agent } from '@perdure/sdk/workflow';
import { validateUIMessages } from 'ai';
import { describe, expect, test } from 'vitest';
import { collect, fileApp, fileProvider, fixture, gate, PRICE } from '../support/harness.js';
import { Page, plain, post, refusalOf, serve, sse } from '../support/http.js';
import { stubTools } from '../support/stubs.js';
import { anthropicAnswer, inOrder } from '../support/wire.js';

const provider = await fileProvider();
const anthropic = createAnthropic({ baseURL: provider.baseURL, apiKey: 'stand-in' });
const claude = anthropic('claude-sonnet-4-5');
const stubs = stubTools({ work: {}, refund: { needsApproval: true } });
const app = await fileApp({
  workflowsPath: fixture('http.ts'),
  agents: [agent('searcher', { model: 'claude', tools: ['web_search', 'refund'] })],
  models: { claude, main: provider.model('main'), other: { model: provider.model('other'), price: PRICE } },
  tools: [...stubs.tools, { ...anthropic.tools.webSearch_20250305(), name: 'web_search' }],
});
const client = app.client();
const apis = {};
for (const name of ['team', 'searcher'])
  apis[name] = `${await serve(createFrontendHandler({ client, agent: name }))}/api/chat`;

const open = (api, options) => Object.assign(new Page({ api, ...options }), { api });
const snapshotOf = async ({ api, id }) => (await fetch(`${api}/${id}`)).json();
const untilStatus = (page, status) =>
  expect
    .poll(() => [page.error, page.status, page.lastMessage.metadata?.status])
    .toEqual([undefined, 'ready', status]);
const approve = (page, { approval }) => page.addToolApprovalResponse({ id: approval.id, approved: true });

async function expectSameAsSnapshot(page) {
  const { messages } = await snapshotOf(page);
  expect(messages).toEqual(plain(page.messages));
  await validateUIMessages({ messages });
}

describe("Anthropic's reasoning, search and citations", () => {
  const thinking = { type: 'thinking', thinking: 'Let me think.', signature: 'signed' };
  const search = { type: 'server_tool_use', id: 'srv', name: 'web_search', input: { query: 'tides' } };
  const source = { url: 'https://example.com/tides', title: 'Tide tables' };
  const found = {
    type: 'web_search_tool_result',
    tool_use_id: search.id,
    content: [{ type: 'web_search_result', ...source, encrypted_content: 'page', page_age: null }],
  };
  const playing = (...answers) => provider.script(claude.modelId, inOrder(answers));

  test('are parts of the message, and the signature goes only to the provider', async () => {
    const requests = playing(anthropicAnswer(thinking, search, found, 'At six.'), anthropicAnswer('Yes.'));
    const page = open(apis.searcher);
    await page.sendMessage({ text: 'When?' });
    expect(page.lastMessage.parts).toMatchObject([
      { type: 'step-start' },
      { type: 'reasoning', text: 'Let me think.', state: 'done' },
      { type: 'tool-web_search', providerExecuted: true, input: search.input, output: [source] },
      { type: 'text', text: 'At six.' },
      { type: 'source-url', ...source },
    ]);
    await page.sendMessage({ text: 'Sure?' });
    expect(requests()[1].messages[1].content[0]).toEqual(thinking);
    expect(JSON.stringify(page.messages)).not.toContain('signed');
    await expectSameAsSnapshot(page);
  });

  test('a search whose result comes after an approval does not hold back the answer', async () => {
    stubs.on('refund');
    const refund = { type: 'tool_use', id: 'own', name: 'refund', input: {} };
    playing(anthropicAnswer(search, refund), anthropicAnswer(found, 'Done.'));
    const page = open(apis.searcher, { sendAutomaticallyWhen });
    await page.sendMessage({ text: 'go' });
    await approve(page, page.parts('tool-refund')[0]);
    await untilStatus(page, 'completed');
    expect(page.parts('tool-').map(({ state }) => state)).toEqual(['output-available', 'output-available']);
    await expectSameAsSnapshot(page);
  });
});

/** As in docs/chat.md. */
function sendAutomaticallyWhen({ messages }) {
  return messages.at(-1).parts.some((part) => part.state === 'approval-responded');
}

describe('delegates that run side by side', () => {
  /** The second delegate emits and asks before the first does. */
  async function overtaken({ asksToo, ...options } = {}) {
    const first = gate();
    stubs.on('work', ({ name }) => (name === 'a' ? first.opened : 'ok'));
    const calls = stubs.on('refund');
    provider.script('other', ({ step }, reply) => {
      if (step > 0) return 'Summary.';
      reply.call('notes', { name: 'a' }).call('notes', { name: 'b' });
      if (asksToo) reply.call('refund', { name: 'own' });
      reply.finish();
    });
    const page = open(apis.team, options);
    const sending = page.sendMessage({ text: 'go' });
    await expect.poll(() => page.parts('data-delegate')[1]?.data.activity).toBe('refund');
    first.open('ok');
    await sending;
    return { page, calls };
  }

  test('give the same message live, on a reload and from GET', async () => {
    const { page } = await overtaken();
    await expectSameAsSnapshot(page);
    for (const part of page.parts('tool-refund').toReversed()) await approve(page, part);
    await untilStatus(page, 'completed');
    expect(page.parts('data-note').map(({ data }) => data)).toEqual(['a 1', 'b 1', 'a 2', 'b 2']);
    await expectSameAsSnapshot(page);
    const late = open(page.api, { id: page.id, messages: page.messages.slice(0, 1) });
    await late.resumeStream();
    expect(plain(late.messages)).toEqual(plain(page.messages));
  });

  test('add each part once to a stream that is resumed at any cursor', async () => {
    const { page } = await overtaken();
    const read = async (headers) =>
      (await collect(sse(await fetch(`${page.api}/${page.id}/stream`, { headers })))).filter(
        ({ data }) => data,
      );
    const added = (messages) =>
      messages.map(({ data }) => data).filter(({ type }) => /^(start-step|data-note|tool-)/.test(type));
    const whole = await read();
    for (const [index, { id }] of whole.entries())
      if (id) expect(added(await read({ 'last-event-id': id }))).toEqual(added(whole.slice(index + 1)));
  });

  test.each([
    ['one by one, last first', true],
    ['all at once', false],
  ])("and their agent's own approval can be answered %s", async (_, waits) => {
    const { page, calls } = await overtaken({ asksToo: true, sendAutomaticallyWhen });
    for (const [index, part] of page.parts('tool-refund').toReversed().entries()) {
      await approve(page, part);
      if (!waits || index === 2) continue;
      await expect.poll(() => page.parts('tool-refund').at(-1 - index).state).toBe('output-available');
      await untilStatus(page, 'waiting');
      await expectSameAsSnapshot(page);
    }
    await untilStatus(page, 'completed');
    expect([calls.length, page.texts]).toEqual([3, ['go', 'Summary.']]);
    await expectSameAsSnapshot(page);
  });

  test('are stopped with every part that they had added', async () => {
    const { page } = await overtaken();
    await post(`${page.api}/${page.id}/stop`);
    await page.resumeStream();
    expect(page.parts('tool-refund').map(({ state }) => state)).toEqual(['output-denied', 'output-denied']);
    await expectSameAsSnapshot(page);
  });
});

test("another site's page cannot stop a chat with the user's cookies", async () => {
  const stop = (headers) =>
    fetch(`${apis.team}/any/stop`, {
      method: 'POST',
      headers: { 'sec-fetch-site': 'cross-site', ...headers },
    });
  expect(await refusalOf(stop())).toEqual([415, 'UNSUPPORTED_MEDIA_TYPE']);
  const allowed = [
    { 'content-type': 'application/json' },
    { authorization: 'Bearer t' },
    { 'sec-fetch-site': 'same-origin' },
  ];
  for (const headers of allowed) expect((await stop(headers)).status).toBe(200);
});
