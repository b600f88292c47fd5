import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ModelCallError } from '@perdure/sdk';
import { describe, expect, test } from 'vitest';
import { collect, fileApp, fileProvider, ofType, rejection } from '../support/harness.js';
import { answering, answersIn, expectSameRequests, shownParts, startAgent } from '../support/parity.js';
import { readRecording } from '../support/recordings.js';
import { inOrder, send } from '../support/wire.js';

const folder = process.env.PERDURE_RECORDED_STREAMS;
const files = folder ? readdirSync(folder).filter((name) => name.endsWith('.chunks.txt')) : [];

const provider = await fileProvider();
const app = folder && (await fileApp({ logger: { warn() {} } }));

test('there are recordings to replay', ({ skip }) => {
  skip(!folder, "PERDURE_RECORDED_STREAMS does not name a folder of providers' *.chunks.txt files");
  expect(files).not.toEqual([]);
});

describe.each(files)('%s', (file) => {
  /** The recording, with what the provider's package alone makes of each of its answers. */
  async function load() {
    const recording = readRecording(join(folder, file));
    const setUp = (script = inOrder(recording.answers, recording.closing)) => ({
      model: recording.model(provider.baseURL),
      requests: provider.script(recording.modelId, script),
    });
    const { model } = setUp();
    const prompt = [{ role: 'user', content: [{ type: 'text', text: 'Hello' }] }];
    const parts = [];
    for (const _ of recording.answers) {
      const read = model.doStream({ prompt }).then(({ stream }) => collect(stream));
      parts.push(...(await read.catch((error) => [{ type: 'error', error }])));
    }
    const failure = parts.find(({ type }) => type === 'error');
    return { ...recording, setUp, failure, tools: recording.toolsFor(parts) };
  }

  test('leads to the requests that streamText sends, and streams what it records', async () => {
    const { setUp, failure, tools, variants, answers } = await load();
    if (failure) return expectFailure(setUp(), failure.error);

    for (const settings of variants) {
      const options = { instructions: 'Be brief.', tools, settings, maxSteps: answers.length + 1 };
      const { events, result, bodies, plain } = await expectSameRequests(app, setUp, options);
      expect(bodies.length).toBeGreaterThan(answers.length);
      expect(result.reply).toBe(plain.steps.at(-1).text);
      expect(answersIn(events).map(outline)).toEqual(
        plain.steps.map(({ content }) => outline(content, true)),
      );
      expectDeltasToAddUp(events);
    }
  });

  test('is a failed attempt wherever it is cut short', async () => {
    const { setUp, answers, closing, isFinish, failure, tools } = await load();
    const [lines] = answers;
    const end = failure ? lines.length - 1 : lines.findIndex(isFinish);
    const points = new Set([0, 1, end >> 2, end >> 1, end - 1, end].filter((at) => at >= 0 && at <= end));
    const cuts = [
      ...[...points].map((at) => async (reply) => (await send(reply, lines.slice(0, at))).end()),
      async (reply) => (await send(reply, [...lines.slice(0, end), lines[end].slice(0, 20)])).end(),
      async (reply) => (await send(reply, lines.slice(0, Math.max(1, end - 1)))).cut(),
    ];
    // A recorded failure may be final, and then no attempt would follow it.
    if (failure) cuts.length = 2;
    const { model, requests } = setUp(async ({ number }, reply) => {
      if (number <= cuts.length) await cuts[number - 1](reply);
      else (await send(reply, failure ? closing : lines)).end();
    });
    const retry = { maxAttempts: cuts.length + 1, initialDelay: 0 };
    const run = await startAgent(app, { model, tools, retry, maxSteps: 1 });
    const events = await collect(answering(run));

    expect(ofType(events, 'attempt-failure').map(({ attempt }) => attempt)).toEqual(
      cuts.map((_, at) => at + 1),
    );
    expect(events.at(-1)).toMatchObject({ type: 'run-finish', status: 'completed' });
    expect(requests().map(({ body }) => body)).toEqual(Array(cuts.length + 1).fill(requests()[0].body));
    expectDeltasToAddUp(events);
  });
});

async function expectFailure({ model }, { message }) {
  const error = await rejection((await startAgent(app, { model })).result());
  expect(error).toBeInstanceOf(ModelCallError);
  expect(error.message).toContain(message.slice(0, 40));
}

/** Every part of an answer in order. `streamText` lists the results of the app's own tools there too. */
function outline(content, isPlain) {
  return content
    .filter(({ type, providerExecuted }) => isPlain !== true || type !== 'tool-result' || providerExecuted)
    .map(({ type, text, toolName, url, providerMetadata }) => ({
      type: type === 'tool-error' ? 'tool-result' : type,
      text,
      toolName,
      url,
      providerMetadata,
    }));
}

function expectDeltasToAddUp(events) {
  const shown = shownParts(events);
  for (const [step, content] of answersIn(events).entries()) {
    for (const type of ['text', 'reasoning']) {
      const texts = (parts) => ofType(parts, type).flatMap(({ text }) => text || []);
      expect(texts(shown[step])).toEqual(texts(content));
    }
    const inputs = ofType(content, 'tool-call').map(({ input }) => input);
    // The input of a custom tool is text, and streams as it is.
    const streamed = ofType(shown[step], 'tool-input').map(({ text }, at) =>
      text === inputs[at] ? text : JSON.parse(text),
    );
    expect(streamed).toEqual(inputs);
  }
}
