import { readUIMessageStream } from 'ai';
import { expect, test } from 'vitest';
import { StreamTransformer } from './stream-transformer.js';

async function partsAfter(...events) {
  const transformer = new StreamTransformer();
  const all = [{ type: 'run-start' }, ...events, { type: 'run-finish', status: 'completed' }];
  const chunks = all.flatMap((event) => transformer.transform({ runId: 'r', ...event }).events);
  let message;
  for await (message of readUIMessageStream({ stream: ReadableStream.from(chunks), terminateOnError: true }));
  return JSON.parse(JSON.stringify(message.parts.filter(({ type }) => type !== 'step-start')));
}

const start = (stepId = 'r~1') => ({ type: 'step-start', kind: 'model', stepId });
const delta = (type, part, text, stepId = 'r~1') => ({
  type: `${type}-delta`,
  stepId,
  part,
  delta: text,
  toolName: 'search',
});
const finish = (content, stepId = 'r~1', partOrder) => ({
  type: 'step-finish',
  kind: 'model',
  stepId,
  output: { content, partOrder },
});
const text = (value) => ({ type: 'text', text: value });
const call = (toolCallId, more) => ({
  type: 'tool-call',
  toolCallId,
  toolName: 'search',
  input: {},
  ...more,
});

test("reasoning, sources and files are shown, and a provider's metadata is not", async () => {
  const providerMetadata = { openai: { signature: 'private' } };
  const parts = await partsAfter(
    start(),
    delta('reasoning', 1, 'Hm'),
    delta('text', 2, 'Yes'),
    finish([
      { type: 'reasoning', text: '', providerMetadata },
      { type: 'reasoning', text: 'Hm', providerMetadata },
      { type: 'source', sourceType: 'url', id: '', url: 'https://example.com', providerMetadata },
      text('Yes'),
      { type: 'file', mediaType: 'image/png', data: 'AQ==' },
    ]),
  );
  expect(parts).toEqual([
    { type: 'reasoning', id: 'r~1.1', text: 'Hm', state: 'done' },
    { type: 'text', text: 'Yes', state: 'done' },
    { type: 'source-url', sourceId: 'r~1.s2', url: 'https://example.com' },
    { type: 'file', mediaType: 'image/png', url: 'data:image/png;base64,AQ==' },
  ]);
});

test('a call that the provider runs gets its result, also from a later answer', async () => {
  const result = { type: 'tool-result', toolCallId: 'p', output: { type: 'json', value: [1] } };
  const parts = await partsAfter(
    start(),
    finish([call('p', { providerExecuted: true })]),
    start('r~2'),
    finish([result], 'r~2'),
  );
  expect(parts).toMatchObject([
    { toolCallId: 'r~1.0', providerExecuted: true, state: 'output-available', output: [1] },
  ]);
});

test('parts end in the recorded order, in whatever order they were previewed', async () => {
  const end = finish([text('Hi'), call('a')], 'r~1', [1, -1, 0]);
  const late = await partsAfter(start(), delta('tool-input', 0, '{}'), delta('text', 2, 'Hi'), end);
  const live = await partsAfter(
    start(),
    delta('tool-input', 1, '{"un'),
    delta('text', 2, 'Hi'),
    delta('tool-input', 0, '{}'),
    end,
  );
  expect(late.map(({ type }) => type)).toEqual(['tool-search', 'text']);
  expect(live).toEqual(late);
});

test('each reset drops only its own step, and keeps custom events and a step beside it', async () => {
  const reset = { type: 'step-reset', stepId: 'r~1' };
  const parts = await partsAfter(
    start(),
    start('r~2'),
    delta('text', 0, 'wrong'),
    delta('text', 0, 'be', 'r~2'),
    { type: 'custom', name: 'note', data: 1 },
    reset,
    delta('text', 0, 'wrong again'),
    reset,
    delta('text', 0, 'side', 'r~2'),
    delta('text', 0, 'right'),
    finish([text('right')]),
    finish([text('beside')], 'r~2'),
  );
  expect(parts).toMatchObject([text('beside'), { type: 'data-note', data: 1 }, text('right')]);
});

test("a delegate's retry resets its progress, and not the message", () => {
  const transformer = new StreamTransformer();
  transformer.transform({ type: 'step-start', runId: 'r', kind: 'run', stepId: 'r~1', name: 'helper' });
  transformer.transform({ ...delta('text', 0, 'wrong', 'r~1~1'), runId: 'r~1' });
  const { events } = transformer.transform({ type: 'step-reset', runId: 'r~1', stepId: 'r~1~1' });
  expect(events).toMatchObject([{ type: 'data-delegate', id: 'r~1', data: { text: '' } }]);
});
