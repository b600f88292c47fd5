import { once } from 'node:events';
import { createServer } from 'node:http';
import { jsonSchema } from 'ai';
import { Factuality } from 'autoevals';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { contains, cost, exact, schema, trajectory } from '../index.js';
import { applyMetric } from './apply-metric.js';

const scoreOf = (metric, sample, signal = new AbortController().signal) =>
  applyMetric(metric, sample, { signal });
const valueOf = async (metric, sample) => (await scoreOf(metric, sample))?.value;

test.each([
  [' Yes\r\n', 'Yes', {}, 1],
  ['yes', 'Yes', {}, 0],
  ['yes', 'Yes', { ignoreCase: true }, 1],
  ['e\u0301', 'é', {}, 1],
  [{ a: 1, b: [2] }, { b: [2], a: 1 }, {}, 1],
  [{ a: 1 }, { a: '1' }, {}, 0],
  [42, '42', {}, 1],
  ['anything', undefined, {}, undefined],
])('exact: %j against %j', async (output, expected, options, value) => {
  expect(await valueOf(exact(options), { output, expected })).toBe(value);
});

test('contains gives the share of its texts, or of those that the case expects', async () => {
  expect(await valueOf(contains(['tea', 'pot', 'lid', 'cup']), { output: { item: 'teapot' } })).toBe(0.5);
  expect(await valueOf(contains(), { output: 'It costs 49.', expected: 49 })).toBe(1);
  expect(await valueOf(contains(), { output: 'x', expected: '' })).toBeUndefined();
});

test('schema takes a value or its JSON, and refuses a schema that checks nothing', async () => {
  const metric = schema(z.object({ ok: z.boolean() }));
  const outputs = [{ ok: true }, '{"ok": false}', { ok: 1 }, 'no'];
  expect(await Promise.all(outputs.map((output) => valueOf(metric, { output })))).toEqual([1, 1, 0, 0]);
  expect(() => schema(jsonSchema({ type: 'object' }))).toThrow('passes everything');
});

test.each([
  ['a1 b1', 'a1 b1', {}, 1],
  ['b1 a1', 'a1 b1', {}, 0],
  ['b1 a1', 'a1 b1', { ordered: false }, 1],
  ['a2', 'a1', {}, 0],
  ['a2', 'a1', { inputs: false }, 1],
  ['a1 a2', 'a a1', { ordered: false }, 1],
  ['a1 a1', 'a1', {}, 0],
  ['', 'a', {}, 0],
  ['', '', {}, 1],
])('trajectory: made "%s", expected "%s", with %j', async (made, expected, options, value) => {
  const callsOf = (text) => (text.match(/\S+/g) ?? []).map(([name, input]) => ({ name, input }));
  expect(
    await valueOf(trajectory(options), { toolCalls: callsOf(made), expectedToolCalls: callsOf(expected) }),
  ).toBe(value);
});

test('cost is an error, and not zero, for a model with no price', async () => {
  expect(await scoreOf(cost(), { costUsd: 0, usage: { unpricedCalls: 1 } })).toEqual({
    error: expect.stringContaining('no known price'),
  });
});

test('a metric that hangs is given up, and one that changes its sample changes a copy', async () => {
  const sample = { output: [1] };
  const score = ({ output }) => new Promise(() => output.pop());
  expect(await scoreOf({ score }, sample, AbortSignal.abort(new Error('Too long.')))).toEqual({
    error: 'Too long.',
  });
  expect(sample.output).toEqual([1]);
});

test('a scorer of autoevals that asks a model is model-labelled', async () => {
  const call = {
    type: 'function',
    function: { name: 'select_choice', arguments: '{"reasons": "The same facts.", "choice": "C"}' },
  };
  const server = createServer((_, response) =>
    response
      .writeHead(200, { 'content-type': 'application/json' })
      .end(JSON.stringify({ choices: [{ message: { tool_calls: [call] } }] })),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const score = Factuality.partial({
    model: 'gpt-4o-mini',
    openAiBaseUrl: `http://127.0.0.1:${server.address().port}`,
    openAiApiKey: 'none',
  });
  expect(await scoreOf({ score }, { input: 'a', output: 'b', expected: 'b' })).toEqual({
    value: 1,
    reason: 'The same facts.',
    modelLabelled: true,
  });
});
