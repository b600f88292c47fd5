// Whatever a caller sends, a parser of ours gives a value or a typed refusal. It never hangs or breaks.
import { deflateSync } from 'node:zlib';
import { createGateway } from '@perdure/sdk/http';
import { scriptedModel } from '@perdure/sdk/testing';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { double } from '../fixtures/http.js';
import { check, json, spliced, text } from '../support/arbitraries.js';
import { collect, fileApp, fixture, keptWarnings, uniqueId } from '../support/harness.js';
import { sse } from '../support/http.js';
import { stubTools } from '../support/stubs.js';

const stubs = stubTools({ work: {}, refund: { needsApproval: true } });
const { warnings, logger } = keptWarnings();
const app = await fileApp({
  workflowsPath: fixture('http.ts'),
  models: {
    main: scriptedModel('Hello there'),
    other: scriptedModel([
      { text: 'Asking', toolCalls: [{ name: 'down', input: { message: 'Hi' } }] },
      'Done',
    ]),
  },
  tools: stubs.tools,
  logger,
});
const client = app.client();
const gateway = createGateway({
  client,
  workflows: [double, 'chat', 'boss', 'waiter'],
  allowUnauthenticated: true,
  codec: true,
});
const call = (path, init) => gateway.fetch(new Request(`http://localhost${path}`, init));

/** The value, with one place in it changed or removed. */
function mutated(value) {
  const entries = typeof value === 'object' && value ? Object.entries(value) : [];
  const inside = entries.map(([key, item]) =>
    fc
      .option(mutated(item), { nil: undefined })
      .map((next) => Object.assign(structuredClone(value), { [key]: next })),
  );
  return fc.oneof(typeof value === 'number' ? fc.oneof(fc.nat(40), json) : json, ...inside);
}

/** A cursor's prefix, with JSON after it that is nearly right. */
function nearCursors(cursors) {
  return fc.constantFrom(...cursors).chain((cursor) => {
    const [prefix, rest] = [cursor.slice(0, 9), Buffer.from(cursor.slice(9), 'base64url')];
    const encoded = (value, compress) => {
      const bytes = Buffer.from(JSON.stringify(value));
      return prefix + (compress ? deflateSync(bytes) : bytes).toString('base64url');
    };
    return fc.oneof(spliced(cursor), {
      weight: 4,
      arbitrary: fc.tuple(mutated(JSON.parse(rest.toString())), fc.boolean()).map((each) => encoded(...each)),
    });
  });
}

describe('a cursor', () => {
  test("gives events of its run to the run's end, or a typed error", async () => {
    const run = await client.start('boss', { input: { message: 'Go' } });
    const events = await collect(run.stream());
    const outcomes = new Set();
    await check(600, nearCursors(events.map(({ cursor }) => cursor)), async (after) => {
      const rest = await collect(run.stream({ after })).catch((error) => error);
      outcomes.add(rest.name ?? 'events');
      if (rest instanceof Error) expect(rest.name).toMatch(/^(InvalidCursor|HistoryExpired)Error$/);
      else expect(rest.at(-1)?.type ?? 'run-finish').toBe('run-finish');
    });
    expect([...outcomes]).toEqual(expect.arrayContaining(['events', 'InvalidCursorError']));
  });

  test('of a chat gives a stream that ends, or a refusal', async () => {
    const id = uniqueId('chat');
    const sent = await collect(
      sse(await call('/v0/chat/boss', { method: 'POST', body: JSON.stringify({ id, message: 'Go' }) })),
    );
    const statuses = new Set();
    await check(300, nearCursors(sent.flatMap((message) => message.id ?? [])), async (cursor) => {
      const response = await call(`/v0/chat/boss/${id}/stream`, { headers: { 'last-event-id': cursor } });
      statuses.add(response.status);
      expect(await response.text()).toMatch(response.ok ? /\[DONE\]\n\n$/ : /"code"/);
    });
    expect([...statuses].sort()).toEqual([200, 400, 404]);
  });
});

describe('a request', async () => {
  const waiter = await client.start('waiter');
  const message = {
    id: 'm',
    role: 'user',
    parts: [
      { type: 'text', text: 'Hi' },
      { type: 'file', url: 'data:image/png;base64,AA==', mediaType: 'image/png' },
    ],
  };
  const answer = {
    id: 'session:chat:fuzzed~t1',
    role: 'assistant',
    metadata: { cursor: 'u1' },
    parts: [
      {
        type: 'tool-refund',
        state: 'approval-responded',
        input: {},
        approval: { id: 'a~1', approved: true },
      },
    ],
  };

  async function expectAnswered(response) {
    const body = await (response.headers.get('content-type').includes('json')
      ? response.json()
      : response.body.cancel());
    expect([response.status < 500, warnings.splice(0)], JSON.stringify(body)).toEqual([true, []]);
    expect(Object.keys(Object.prototype)).toEqual([]);
    return response.ok;
  }

  test.each([
    ['/v0/workflows/start', { workflowType: 'double', workflowId: 'fuzzed', input: { n: 1 } }],
    [`/v0/runs/${waiter.id}/signal`, { name: 'other', payload: {} }],
    [`/v0/runs/${waiter.id}/interrupt`, { reason: 'Why' }],
    [`/v0/runs/${waiter.id}/approvals/${waiter.id}~1`, { approved: false, reason: 'No' }],
    ['/v0/chat/chat', { id: 'fuzzed', messages: [message], trigger: 'submit-message', messageId: 'm' }],
    ['/v0/chat/chat', { id: 'fuzzed', message: answer }],
    ['/v0/codec/decode', { payloads: [{ metadata: { encoding: btoa('perdure/gzip-v1') }, data: 'AA==' }] }],
  ])('with any body gets an answer below 500 (%#)', async (path, valid) => {
    const bodies = fc.oneof(spliced(JSON.stringify(valid)), {
      weight: 6,
      arbitrary: mutated(valid).map((body) => JSON.stringify(body)),
    });
    await check(
      150,
      bodies,
      async (body) => void (await expectAnswered(await call(path, { method: 'POST', body }))),
    );
  });

  test('with any id or query gets an answer below 500', async () => {
    const part = fc.oneof(
      text.map((each) => encodeURIComponent(each.toWellFormed())),
      spliced(`${waiter.id}~t1~2`).map(encodeURIComponent),
      fc.constantFrom('%', '%ff', '%00'),
    );
    const paths = fc.constantFrom(
      '/v0/runs/@',
      '/v0/runs/@/result?waitMs=0',
      '/v0/runs?pageToken=@',
      '/v0/runs?workflowType=@',
      '/v0/runs?limit=@',
      '/v0/chat/chat/@',
      '/v0/chat/@/a',
    );
    await check(
      400,
      paths,
      part,
      async (path, given) => void (await expectAnswered(await call(path.replace('@', () => given)))),
    );
  });

  test("gives a run its JSON as it was sent, whatever looks like Perdure's own tags", async () => {
    await check(25, json, async (payload) => {
      const run = await client.start('waiter');
      await call(`/v0/runs/${run.id}/signal`, {
        method: 'POST',
        body: JSON.stringify({ name: 'go', payload }),
      });
      expect(JSON.stringify(await run.result())).toBe(JSON.stringify(payload));
    });
  });
});
