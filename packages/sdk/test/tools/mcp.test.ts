import { gunzipSync } from 'node:zlib';
import { ApprovalDeniedError, McpError, ToolTimeoutError, UnknownToolError } from '@perdure/sdk';
import { agent } from '@perdure/sdk/workflow';
import { describe, expect, test } from 'vitest';
import { collect, historyOf, ofType, rejection, testApp, untilStatus } from '../support/harness.js';
import { httpShop, stdioShop } from '../support/mcp-servers.js';
import { startAgent } from '../support/parity.js';
import {
  base,
  call,
  namesIn,
  ONCE,
  provider,
  scriptCalls,
  startCall,
  textOf,
  workflowApp,
} from './mcp-app.js';

/** An app with no workflows file, which is quick to make. */
const agentApp = (mcp) => testApp({ models: base.models, mcp });

describe.each([
  ['stdio', stdioShop, httpShop],
  ['http', httpShop, stdioShop],
])('a server over %s', (kind, startShop, startOther) => {
  async function shopAgent(policy, ...calls) {
    const shop = await startShop();
    const app = await agentApp({ shop: { ...shop.config, ...policy } });
    const requests = scriptCalls(...calls);
    return { shop, app, requests, run: await startAgent(app, { model: 'main', tools: ['shop/*'] }) };
  }

  test('is listed once in ten steps, and is reconnected after a restart while the other stays connected', async () => {
    const [shop, other] = [await startShop(), await startOther()];
    const app = await agentApp({ shop: { ...shop.config, ...ONCE }, other: other.config });
    const requests = provider.script('main', async ({ step }, reply) => {
      if (step === 10) return 'Done.';
      if (step === 5) await shop.restart();
      reply.call('shop__echo', { text: step }).call('other__echo', { text: step }).finish();
    });
    await (await startAgent(app, { model: 'main', tools: ['shop/*', 'shop/echo', 'other/echo'] })).result();

    const results = requests()[10].messages.filter(({ role }) => role === 'tool');
    expect(results.map(({ content }) => JSON.parse(content)[0].text)).toEqual(
      Array.from({ length: 20 }, (_, index) => `echo ${index >> 1}`),
    );
    const counts = ({ seen }) => ['list', 'session', 'call'].map((type) => seen(type).length);
    expect([counts(shop), counts(other)]).toEqual([
      [1, 2, 10],
      [1, 1, 10],
    ]);
  });

  test('shares one connection among runs that start together', async () => {
    const { shop, app, run } = await shopAgent({}, ['shop__echo']);
    const others = await Promise.all(
      [1, 2, 3].map(() => startAgent(app, { model: 'main', tools: ['shop/*'] })),
    );
    await Promise.all([run, ...others].map((each) => each.result()));
    expect(['session', 'list', 'call'].map((type) => shop.seen(type).length)).toEqual([1, 4, 4]);
  });

  test("gives the model a tool's error, after one call", async () => {
    const { shop, run } = await shopAgent({}, ['shop__refuse']);
    expect(JSON.parse((await run.result()).reply).error).toContain('No such order.');
    expect(shop.seen('call')).toHaveLength(1);
  });

  test('is asked again after an error of its own, and keeps its connection and the other calls on it', async () => {
    const shop = await startShop();
    const app = await workflowApp({ shop: { ...shop.config, retry: { maxAttempts: 2, initialDelay: 0 } } });
    const waiting = await startCall(app, 'shop/wait');
    await expect.poll(() => shop.seen('call')).toHaveLength(1);
    expect((await rejection(call(app, 'shop/throw'))).message).toMatch(
      /"shop" could not run "throw".*database is down/,
    );
    await call(app, 'shop/release');
    expect(textOf(await waiting.result())).toBe('released');
    expect(shop.seen('call').map(({ name }) => name)).toEqual(['wait', 'throw', 'throw', 'release']);
    expect(shop.seen('session')).toHaveLength(1);
  });

  test('is told of a cancelled call, and stays connected', async () => {
    const { shop, app, run } = await shopAgent({}, ['shop__wait']);
    await expect.poll(() => shop.seen('call')).toHaveLength(1);
    await run.cancel();
    await untilStatus(run, 'cancelled');
    await expect.poll(() => shop.seen('cancel')).toHaveLength(1);

    scriptCalls(['shop__release']);
    expect((await (await startAgent(app, { model: 'main', tools: ['shop/*'] })).result()).reply).toContain(
      'done',
    );
    expect(shop.seen('session')).toHaveLength(1);
  });

  test('has its credentials kept out of history, even when it echoes them', async () => {
    const secret = 'open:sesame:4711';
    const given =
      kind === 'http' ? { headers: { authorization: `Basic ${secret}` } } : { env: { SHOP_TOKEN: secret } };
    const { run, requests } = await shopAgent(given, ['shop__blab'], ['shop__blab', { isError: true }]);
    await run.result();
    const results = requests()[2].messages.filter(({ role }) => role === 'tool');
    expect(results).toMatchObject(
      Array(2).fill({ content: expect.stringContaining('I was given [redacted]') }),
    );
    const history = await historyText(run);
    expect(history).toContain('I was given');
    expect(history).not.toMatch(/sesame|mcp-stdio-server\.mjs|127\.0\.0\.1:\d+\/mcp/);
  });
});

describe('tools', () => {
  test('get a name that providers take, and are called by their own', async () => {
    const shop = await httpShop();
    const app = await agentApp({ shop: shop.config });
    const requests = provider.script('main', (request, reply) =>
      request.step === 0 ? reply.call(namesIn(request)[0]).finish() : 'Done.',
    );
    await (await startAgent(app, { model: 'main', tools: ['shop/files.read/all'] })).result();
    expect(namesIn(requests()[0])).toEqual([expect.stringMatching(/^shop__files_read_all_\w{7}$/)]);
    expect(shop.seen('call')).toMatchObject([{ name: 'files.read/all' }]);
  });

  test('that give only structured content show the model that', async () => {
    const app = await agentApp({ shop: (await httpShop()).config });
    scriptCalls(['shop__figures']);
    const run = await startAgent(app, { model: 'main', tools: ['shop/figures'] });
    expect((await run.result()).reply).toBe('{"total":3}');
  });

  test('are held to their timeout, and the server is told', async () => {
    const shop = await httpShop();
    const app = await workflowApp({ shop: { ...shop.config, timeout: '6s', ...ONCE } });
    scriptCalls();
    // Listing connects, so that the timeout is the call's alone.
    await (await startAgent(app, { model: 'main', tools: ['shop/wait'] })).result();
    expect(await rejection(call(app, 'shop/wait'))).toBeInstanceOf(ToolTimeoutError);
    await expect.poll(() => shop.seen('cancel')).toHaveLength(1);
  });

  test('get no second attempt after invalid params or refused credentials', async () => {
    const [shop, locked] = [
      await httpShop(),
      await httpShop({ intercept: (_, response) => response.writeHead(403).end() }),
    ];
    const app = await workflowApp({ shop: shop.config, locked: locked.config });
    for (const [name, why] of [
      ['shop/invalid', 'No such field'],
      ['locked/echo', 'HTTP 403'],
    ]) {
      const run = await startCall(app, name);
      expect((await rejection(run.result())).message).toContain(why);
      expect(ofType(await collect(run.stream()), 'attempt-failure')).toHaveLength(1);
    }
  });

  test('with one attempt do not run again when the process dies under them', async () => {
    const shop = stdioShop();
    const app = await workflowApp({ shop: { ...shop.config, ...ONCE } });
    await call(app, 'shop/echo');
    expect(await rejection(call(app, 'shop/exit'))).toBeInstanceOf(McpError);
    await call(app, 'shop/echo');
    expect(shop.seen('call').map(({ name }) => name)).toEqual(['echo', 'exit', 'echo']);
  });
});

describe('approval', () => {
  test.each([
    ['true', true, ['shop/figures', 'shop/echo']],
    ['a list', ['echo'], ['shop/echo']],
    ['a function', (name, input) => name === 'echo' && input.text === 'hi', ['shop/echo']],
  ])('as %s holds a call back until it is approved', async (_, needsApproval, asked) => {
    const shop = await httpShop();
    const app = await agentApp({ shop: { ...shop.config, needsApproval } });
    scriptCalls(['shop__figures'], ['shop__echo', { text: 'hi' }]);
    const run = await startAgent(app, { model: 'main', tools: ['shop/*'] });
    const requests = [];
    for await (const { type, toolName, approvalId } of run.stream()) {
      if (type !== 'approval-request') continue;
      await untilStatus(run, 'waiting');
      expect(shop.seen('call').map(({ name }) => `shop/${name}`)).not.toContain(toolName);
      requests.push(toolName);
      await run.approve(approvalId);
    }
    expect(requests).toEqual(asked);
    expect((await run.result()).reply).toContain('echo hi');
  });

  test('that is denied fails ctx.tool, and the server hears nothing', async () => {
    const shop = await httpShop();
    const run = await startCall(
      await workflowApp({ shop: { ...shop.config, needsApproval: true } }),
      'shop/echo',
    );
    const { pendingApprovals } = await untilStatus(run, 'waiting');
    await run.deny(pendingApprovals[0].approvalId);
    expect(await rejection(run.result())).toBeInstanceOf(ApprovalDeniedError);
    expect(shop.seen('request')).toEqual([]);
  });

  test('that names no tool of the server fails the run, so that nothing runs unasked', async () => {
    const error = await listingError({ ...(await httpShop()).config, needsApproval: ['shop/echo'] });
    expect(error.message).toMatch(/names "shop\/echo", which is none of its tools: echo, /);
  });
});

describe('a run fails at its start, with the reason, when', () => {
  test('listing hangs', async () => {
    const shop = await httpShop({ beforeListing: () => new Promise(() => {}) });
    expect((await listingError({ ...shop.config, listTimeout: 300 })).message).toMatch(
      /did not answer in time.*listTimeout/,
    );
  });

  test('the process never answers, which is then ended', async () => {
    const shop = stdioShop('silent');
    expect((await listingError({ ...shop.config, listTimeout: '10s' })).message).toContain(
      'did not answer in time',
    );
    expect(shop.seen('start')).toHaveLength(1);
    await expect.poll(shop.running).toEqual([]);
  });

  test('the command does not exist', async () => {
    expect((await listingError({ command: 'no-such-mcp-server' })).message).toContain(
      'no-such-mcp-server ENOENT',
    );
  });

  test('the server drops the connection', async () => {
    const shop = await httpShop({ intercept: (request) => request.socket.destroy() });
    expect((await listingError(shop.config)).message).toMatch(/fetch failed \(.+\)/);
  });

  test('the server refuses the credentials, which the error leaves out', async () => {
    const shop = await httpShop({
      intercept: ({ url, headers }, response) =>
        response.writeHead(401).end(`Unknown: ${headers['x-shop']} ${url}`),
    });
    const config = {
      url: `${shop.config.url}?code=query-credential`,
      headers: { 'x-shop': 'header-credential' },
    };
    expect((await listingError(config)).message).toContain(
      '(HTTP 401): Unknown: [redacted] /mcp?code=[redacted]',
    );
  });
});

describe('shutdown', () => {
  async function usedApp(config) {
    const app = await agentApp({ shop: config });
    scriptCalls(['shop__echo']);
    await (await startAgent(app, { model: 'main', tools: ['shop/echo'] })).result();
    return app;
  }

  test.each([
    ['a process', undefined],
    ['one that ignores SIGTERM', 'stubborn'],
  ])('ends %s', async (_, manner) => {
    const shop = stdioShop(manner);
    const app = await usedApp(shop.config);
    expect(shop.running()).toHaveLength(1);
    await app.worker.shutdown();
    expect(shop.running()).toEqual([]);
  });

  test('ends an HTTP session, and does not wait for ever to hear back', async () => {
    const shop = await httpShop({ intercept: ({ method }) => method === 'DELETE' });
    await (await usedApp(shop.config)).worker.shutdown();
    expect(shop.seen('request').at(-1).method).toBe('DELETE');
  });
});

describe('a mistake in the settings is found at start-up', () => {
  test('an agent names an unknown server', async () => {
    const agents = [agent('lost', { model: 'main', tools: ['shpo/*'] })];
    const error = await rejection(
      testApp({ models: base.models, mcp: { shop: { command: 'shop' } }, agents }),
    );
    expect(error).toBeInstanceOf(UnknownToolError);
    expect(error.message).toContain('shop/*');
  });
});

async function listingError(config) {
  const run = await startAgent(await agentApp({ shop: config }), { model: 'main', tools: ['shop/*'] });
  const error = await rejection(run.result());
  expect(error).toBeInstanceOf(McpError);
  expect(error.server).toBe('shop');
  return error;
}

/** Every string and payload in a run's history, with those that are compressed opened up. */
async function historyText(run) {
  function textsOf(value) {
    if (value instanceof Uint8Array) {
      const isCompressed = value[0] === 0x1f && value[1] === 0x8b;
      return [Buffer.from(isCompressed ? gunzipSync(value) : value).toString()];
    }
    return typeof value === 'object' ? Object.values(value ?? {}).flatMap(textsOf) : [String(value)];
  }
  return textsOf(await historyOf(run.id)).join('\n');
}
