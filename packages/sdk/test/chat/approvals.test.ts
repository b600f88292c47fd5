import { describe, expect, test } from 'vitest';
import { collect, gate } from '../support/harness.js';
import { post, refusalOf, sse, textsOf } from '../support/http.js';
import {
  apis,
  expectSameAsSnapshot,
  open,
  provider,
  reload,
  slowAnswer,
  snapshotOf,
  states,
  stubs,
} from './app.js';

const untilDone = (page) =>
  expect.poll(() => [page.status, page.lastMessage.metadata?.status]).toEqual(['ready', 'completed']);

async function waitingForRefund(api) {
  const calls = stubs.on('refund', () => 'refunded');
  const requests = provider.script('main', ({ step, last }, reply) =>
    step === 0 ? reply.text('Asking. ').call('refund', { order: 1 }).finish() : `Got ${last}`,
  );
  const page = open(api);
  await page.sendMessage({ text: 'refund' });
  return { page, calls, requests, id: page.parts('tool-')[0].approval.id };
}

describe('approvals', () => {
  test.each([
    ['on the same page', (page) => page],
    ['after a reload', reload],
    [
      'after a reload that resumed',
      (page) => reload(page).then(async (next) => (await next.resumeStream(), next)),
    ],
  ])('an approval %s goes on in the same message', async (_, then) => {
    const { page: first, calls, id } = await waitingForRefund();
    expect([first.status, states(first), calls.length]).toEqual(['ready', ['approval-requested'], 0]);
    await expectSameAsSnapshot(first);
    const page = await then(first);
    await page.addToolApprovalResponse({ id, approved: true });
    await untilDone(page);
    expect(page.texts).toEqual(['refund', 'Asking. Got refunded']);
    expect(calls).toMatchObject([{ input: { order: 1 } }]);
    await expectSameAsSnapshot(page);
  });

  test('the model and the page both learn that a denied call did not run', async () => {
    const { page, calls, id } = await waitingForRefund();
    await page.addToolApprovalResponse({ id, approved: false, reason: 'Too much' });
    await untilDone(page);
    expect([states(page), calls, page.texts[1]]).toEqual([['output-denied'], [], 'Asking. Got Too much']);
    await expectSameAsSnapshot(page);
  });

  test('a message instead of an answer denies the call, and is the next turn', async () => {
    const { page, calls } = await waitingForRefund();
    await page.sendMessage({ text: 'never mind' });
    const { messages } = await snapshotOf(page);
    expect(textsOf(messages)).toEqual(['refund', 'Asking. ', 'never mind', 'Got never mind']);
    expect([messages[1].parts.at(-1).state, calls]).toEqual(['output-denied', []]);
  });

  test("an approval that was never asked for, has other input or is another chat's is refused", async () => {
    const { page, calls, id } = await waitingForRefund();
    const answer = (changes, chatId = page.id) => {
      const part = {
        ...page.parts('tool-')[0],
        state: 'approval-responded',
        approval: { id, approved: true },
        ...changes,
      };
      return post(page.api, {
        id: chatId,
        messages: [{ id: page.lastMessage.id, role: 'assistant', parts: [part] }],
      });
    };
    expect(await refusalOf(answer({ approval: { id: `${id}0`, approved: true } }))).toEqual([
      404,
      'APPROVAL_NOT_FOUND',
    ]);
    expect(await refusalOf(answer({ input: { order: 666 } }))).toEqual([400, 'VALIDATION_ERROR']);
    expect(await refusalOf(answer({}, 'another'))).toEqual([404, 'STREAM_NOT_FOUND']);
    expect([(await snapshotOf(page)).status, calls]).toEqual(['waiting', []]);
    const rest = await collect(sse(await answer({})));
    expect(rest.map(({ data }) => data?.delta ?? '').join('')).toBe('Got refunded');
  });

  test('the stream stays open for a call that runs beside the approvals', async () => {
    const working = gate();
    stubs.on('work', () => working.opened);
    const calls = stubs.on('refund');
    provider.script('main', ({ step }, reply) =>
      step === 0 ? reply.call('refund', { n: 1 }).call('refund', { n: 2 }).call('work').finish() : 'Done.',
    );
    const page = open();
    const sending = page.sendMessage({ text: 'go' });
    await expect
      .poll(() => states(page))
      .toEqual(['approval-requested', 'approval-requested', 'input-available']);
    working.open('ok');
    await sending;
    expect(states(page).at(-1)).toBe('output-available');
    for (const [index, { approval }] of page.parts('tool-refund').entries()) {
      await page.addToolApprovalResponse({ id: approval.id, approved: index === 1 });
    }
    await untilDone(page);
    expect(calls).toMatchObject([{ input: { n: 2 } }]);
    await expectSameAsSnapshot(page);
  });
});

describe('delegates', () => {
  const delegating = (...names) =>
    provider.script('other', ({ step }, reply) => {
      if (step > 0) return 'Summary.';
      for (const name of names) reply.call(name, { message: 'do' });
      reply.finish();
    });

  test('their text is progress, and never the reply', async () => {
    delegating('down');
    const { finish } = slowAnswer();
    const page = open(apis.boss);
    const sending = page.sendMessage({ text: 'go' });
    await expect
      .poll(() => page.parts('data-delegate')[0]?.data)
      .toMatchObject({ name: 'chat', status: 'running', text: 'Hello' });
    finish();
    await sending;
    expect(page.texts).toEqual(['go', 'Summary.']);
    expect(page.parts('tool-down')[0].output.reply).toBe('Hello world');
    expect(page.parts('data-delegate')).toMatchObject([{ data: { status: 'completed' } }]);
    expect(page.lastMessage.metadata.usage.inputTokens).toBe(300);
    await expectSameAsSnapshot(page);
  });

  test('their approvals and custom events reach the page, each once', async () => {
    delegating('file');
    stubs.on('refund');
    const page = open(apis.boss);
    await page.sendMessage({ text: 'go' });
    await page.addToolApprovalResponse({ id: page.parts('tool-refund')[0].approval.id, approved: true });
    await untilDone(page);
    expect(page.parts('data-progress').map(({ data }) => data)).toEqual([{ done: 1 }, { done: 2 }]);
    expect(page.parts('tool-')).toMatchObject([{ output: 'filed' }, { output: { order: 'r' } }]);
    await expectSameAsSnapshot(page);
  });

  test('the approvals of two of them are asked together', async () => {
    delegating('down', 'down');
    const calls = stubs.on('refund');
    provider.script('main', ({ step }, reply) => (step === 0 ? reply.call('refund').finish() : 'ok'));
    const page = open(apis.boss);
    await page.sendMessage({ text: 'go' });
    for (const { approval } of page.parts('tool-refund'))
      await page.addToolApprovalResponse({ id: approval.id, approved: true });
    await untilDone(page);
    expect([calls.length, states(page)]).toEqual([2, Array(4).fill('output-available')]);
    expect(page.parts('step-start')).toHaveLength(3);
  });
});
