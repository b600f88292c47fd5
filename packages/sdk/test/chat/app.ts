import { createFrontendHandler } from '@perdure/sdk/http';
import { validateUIMessages } from 'ai';
import { expect, onTestFinished } from 'vitest';
import { fileApp, fileProvider, fixture, gate, PRICE, uniqueId } from '../support/harness.js';
import { Page, plain, serve } from '../support/http.js';
import { stubTools } from '../support/stubs.js';

export const provider = await fileProvider();
export const stubs = stubTools({ work: { retry: { maxAttempts: 1 } }, refund: { needsApproval: true } });
export const app = await fileApp({
  workflowsPath: fixture('http.ts'),
  models: Object.fromEntries(
    ['main', 'other'].map((name) => [name, { model: provider.model(name), price: PRICE }]),
  ),
  tools: stubs.tools,
});
export const client = app.client();
export const handlerOf = (agent, options) => createFrontendHandler({ client, agent, ...options });
export const apis = {};
for (const agent of ['chat', 'boss', 'rater']) apis[agent] = `${await serve(handlerOf(agent))}/api/chat`;
export const apiWith = async (options) =>
  `${await serve(handlerOf('chat', options), onTestFinished)}/api/chat`;

export const open = (api = apis.chat, options) =>
  Object.assign(new Page({ api, id: uniqueId('chat'), ...options }), { api });
export const snapshotOf = async ({ api, id }) => (await fetch(`${api}/${encodeURIComponent(id)}`)).json();
export const reload = async (page) =>
  open(page.api, { id: page.id, messages: (await snapshotOf(page)).messages });
export const echoing = () => provider.script('main', ({ last }) => `re ${last}`);
export const states = (page) => page.parts('tool-').map(({ state }) => state);

export async function expectSameAsSnapshot(page) {
  const { messages } = await snapshotOf(page);
  expect(messages).toEqual(plain(page.messages));
  await validateUIMessages({ messages });
}

/** An answer that stays at "Hello" until it is let go. */
export function slowAnswer() {
  const { open: finish, opened } = gate();
  const requests = provider.script('main', async (_, reply) => {
    reply.text('Hello');
    await opened;
    reply.text(' world').finish();
  });
  return { finish, requests };
}

/** A page whose answer has come as far as "Hello". */
export async function inMidAnswer(page = open()) {
  const slow = slowAnswer();
  const sending = page.sendMessage({ text: 'hi' });
  await expect.poll(() => page.texts.at(-1)).toBe('Hello');
  return { ...slow, page, sending };
}
