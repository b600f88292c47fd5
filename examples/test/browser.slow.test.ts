import { afterAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { fileProvider, gate, uniqueId } from '../../packages/sdk/test/support/harness.js';
import { requireProgram } from '../../packages/sdk/test/support/programs.js';
import { stubTools } from '../../packages/sdk/test/support/stubs.js';
import { startRig } from './browser/rig.js';
import { startScript, stillRunning } from './support.js';

const provider = await fileProvider();
const stubs = stubTools({ lookupOrder: {}, refundOrder: { needsApproval: true } });
const cleanUps = [];
let rig;

beforeEach(async (context) => {
  const executablePath = requireProgram('chromium', context);
  rig ??= await startRig({ executablePath, provider, stubs }, (cleanUp) => cleanUps.push(cleanUp));
});
afterAll(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));

async function open(url) {
  const page = await rig.browser.newPage();
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'request',
    (request) => request.url().includes(rig.accessToken) && faults.push('A URL had the token.'),
  );
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(`${url}?chat=${uniqueId('chat')}`);

  function panel(name) {
    const region = page.getByRole('region', { name });
    return {
      region,
      texts: () => region.locator('.text').allTextContents(),
      click: (label) => region.getByRole('button', { name: label }).click(),
      cost: () => region.locator('header .cost').textContent(),
      status: () => region.locator('header .badge').allTextContents(),
    };
  }
  const chat = {
    ...panel('Chat'),
    async say(text) {
      await page.getByLabel('Message').fill(text);
      await page.keyboard.press('Enter');
    },
    /** The chat comes to rest with just these texts and no error. */
    async endsWith(texts) {
      const look = () =>
        chat.region.evaluate((region) => ({
          texts: [...region.querySelectorAll('.text')].map(({ textContent }) => textContent),
          busy: region.querySelector('[role=log]').ariaBusy,
          alert: region.querySelector('[role=alert]')?.textContent,
        }));
      await expect.poll(look).toEqual({ texts, busy: 'false' });
    },
  };
  return { page, chat, workflow: panel('Workflow') };
}

/** The model writes "One, ", and "two, " and "three." each when its gate opens. */
function countSlowly() {
  const [two, three] = [gate(), gate()];
  const requests = provider.script('fast', async ({ last }, reply) => {
    if (last === 'Hello') return 'Hello to you.';
    reply.text('One, ');
    await two.opened;
    reply.text('two, ');
    await three.opened;
    return 'three.';
  });
  return { two, three, requests };
}

describe.each([
  ['example', 'PerdureChatTransport'],
  ['stock', 'the unmodified useChat and DefaultChatTransport'],
])('the %s page, with %s', (name) => {
  test('a reload in the middle of the second answer goes on streaming it', async () => {
    const { two, three, requests } = countSlowly();
    const { page, chat } = await open(rig.urls[name]);
    const before = ['Hello', 'Hello to you.', 'Count'];
    await chat.say('Hello');
    await chat.endsWith(before.slice(0, 2));
    await chat.say('Count');
    await expect.poll(chat.texts).toEqual([...before, 'One, ']);

    await page.reload();
    await expect.poll(chat.texts).toEqual([...before, 'One, ']);
    two.open();
    await expect.poll(chat.texts).toEqual([...before, 'One, two, ']);
    three.open();
    await chat.endsWith([...before, 'One, two, three.']);
    expect(await page.getByRole('article').count()).toBe(4);
    expect(requests()).toHaveLength(2);
  });

  test('an approval can be given after a reload, and the tool runs once', async () => {
    const calls = stubs.on('refundOrder', () => ({ refundedUsd: 49 }));
    provider.script('fast', ({ step, last }, reply) =>
      step === 0 ? reply.text('May I?').call('refundOrder', { orderId: 'A-1001' }).finish() : `Done: ${last}`,
    );
    const { page, chat } = await open(rig.urls[name]);
    await chat.say('Refund me');
    await page.getByRole('button', { name: 'Approve' }).waitFor();

    // The stock page always asks for a replay, which could overwrite an answer given before its end.
    const replayed = name === 'stock' && page.waitForResponse(/\/stream$/).then((reply) => reply.finished());
    await page.reload();
    await replayed;
    await chat.endsWith(['Refund me', 'May I?']);
    expect(calls).toHaveLength(0);
    await chat.click('Approve');
    const whole = ['Refund me', 'May I?', 'Done: {"refundedUsd":49}'];
    await chat.endsWith(whole);
    await page.reload();
    await chat.endsWith(whole);
    expect(calls).toMatchObject([{ input: { orderId: 'A-1001' } }]);
    expect(await page.getByRole('button', { name: 'Approve' }).count()).toBe(0);
  });
});

describe('the example page', { timeout: 120_000 }, () => {
  async function startBoth(text) {
    stubs.on('lookupOrder', () => ({ item: 'teapot' }));
    const opened = await open(rig.urls.example);
    await opened.chat.say('Count');
    await opened.workflow.click('Start run');
    await expect.poll(opened.chat.texts).toEqual(['Count', text]);
    await expect.poll(opened.workflow.texts).toEqual([text]);
    return opened;
  }

  test("shows only the second attempt's text when the worker is killed in mid-answer", async () => {
    provider.script('fast', (_request, reply) => void reply.text('A false start'));
    const { chat, workflow } = await startBoth('A false start');

    await rig.worker.kill();
    provider.script('fast', () => 'From another worker.');
    rig.worker = await rig.startWorker();
    await chat.endsWith(['Count', 'From another worker.']);
    await expect.poll(workflow.status).toEqual(['Needs approval']);
    expect(await workflow.texts()).toEqual(['From another worker.']);
  });

  test('goes on where it was when the gateway is killed and restarted in mid-answer', async () => {
    const { two, three, requests } = countSlowly();
    const { chat, workflow } = await startBoth('One, ');

    await rig.gateway.kill();
    two.open();
    await expect.poll(chat.status).toEqual(['Reconnecting']);
    await expect.poll(workflow.status).toEqual(['Reconnecting']);
    rig.gateway = await rig.startGateway();
    await expect.poll(chat.texts).toEqual(['Count', 'One, two, ']);
    three.open();

    await chat.endsWith(['Count', 'One, two, three.']);
    await expect.poll(workflow.status).toEqual(['Needs approval']);
    expect(await workflow.texts()).toEqual(['One, two, three.']);
    expect(requests()).toHaveLength(2);
  });

  test('stop, after a reload, reaches the provider and keeps the partial text', async () => {
    const { requests } = countSlowly();
    const { page, chat, workflow } = await startBoth('One, ');
    await page.reload();
    await chat.click('Stop');
    await workflow.click('Stop');

    await Promise.all(requests().map(({ closed }) => closed));
    await chat.endsWith(['Count', 'One, ']);
    await page.reload();
    await chat.endsWith(['Count', 'One, ']);
    await expect.poll(workflow.status).toEqual(['Stopped']);
    expect(await workflow.texts()).toEqual(['One, ']);
    await chat.say('Hello');
    await chat.endsWith(['Count', 'One, ', 'Hello', 'Hello to you.']);
  });

  test('a message sent instead of an answer denies the call', async () => {
    const calls = stubs.on('refundOrder');
    provider.script('fast', ({ step }, reply) =>
      step === 0 ? reply.call('refundOrder', { orderId: 'A-1001' }).finish() : 'As you wish.',
    );
    const { page, chat } = await open(rig.urls.example);
    const badges = () => chat.region.locator('.tool .badge').allTextContents();
    await chat.say('Refund me');
    await expect.poll(badges).toEqual(['Needs approval']);
    await chat.endsWith(['Refund me']);
    await chat.say('Never mind');

    await chat.endsWith(['Refund me', 'Never mind', 'As you wish.']);
    expect(await badges()).toEqual(['Denied']);
    await page.reload();
    await chat.endsWith(['Refund me', 'Never mind', 'As you wish.']);
    expect(await badges()).toEqual(['Denied']);
    expect(calls).toHaveLength(0);
  });

  test('a refund denied after a reload does not run, and markup stays text', async () => {
    const calls = stubs.on('refundOrder');
    const markup = '<img src=x onerror=alert(1)>';
    stubs.on('lookupOrder', () => ({ item: markup }));
    provider.script('fast', ({ last }) => /Decision: .*/.exec(last)?.[0] ?? markup);
    const { page, workflow } = await open(rig.urls.example);
    await workflow.click('Start run');
    await expect.poll(workflow.status).toEqual(['Needs approval']);
    await page.reload();
    await workflow.click('Deny');

    await expect.poll(workflow.status).toEqual(['Done']);
    expect(await workflow.texts()).toEqual([markup, 'Decision: not refunded']);
    expect(await workflow.cost()).toBe('$0.00040');
    expect(await page.locator('img').count()).toBe(0);
    expect(calls).toHaveLength(0);
  });
});

test('npm run ui:hitl serves a page on which a refund goes through, and leaves nothing running', async () => {
  const script = startScript('ui:hitl');
  const [url] = await script.printed(/(?<=Open )http:\/\/127\.0\.0\.1:\d+\//);
  await script.printed(/Model: scripted/);
  const { page, chat } = await open(url);
  await chat.click('arrived cracked');
  await chat.click('Approve');
  await expect.poll(async () => (await chat.texts()).at(-1)).toMatch(/refunded \$49.*days\.$/);
  await expect.poll(chat.cost).toMatch(/[1-9]/);
  await page.close();

  const processes = script.processes();
  script.pressCtrlC();
  expect(await script.ended).toMatchObject({ stderr: '' });
  await expect.poll(() => stillRunning(processes)).toEqual([]);
}, 120_000);
