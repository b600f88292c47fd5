import { createGoogle } from '@ai-sdk/google';
import { createMistral } from '@ai-sdk/mistral';
import { ModelCallError } from '@perdure/sdk';
import { createGateway } from 'ai';
import { describe, expect, test } from 'vitest';
import { noise, rejection } from '../support/harness.js';
import { startAgent } from '../support/parity.js';
import { anthropicAnswer, chatAnswer, googleAnswer, inOrder, responsesAnswer } from '../support/wire.js';
import {
  anthropicTools,
  app,
  claude,
  durably,
  found,
  functionCall,
  gemini,
  googleCall,
  gpt,
  openaiTools,
  page,
  playing,
  provider,
  reasoning,
  search,
  settings,
  thinking,
  toolUse,
  typesOf,
  warnings,
  weather,
} from './app.js';

const googleTools = createGoogle().tools;
const mistral = playing(() => createMistral(settings())('mistral-large-latest'), chatAnswer);

describe('fallback in mid-conversation', () => {
  const code = { language: 'PYTHON', code: 'print(6)' };
  const searched = {
    type: 'web_search_call',
    id: 'ws_SECRET',
    action: { type: 'search', query: 'tides', sources: [{ type: 'url', url: page.url }] },
  };

  /**
   * `answer` reasons, runs a tool of the provider's own and calls one of the app's. All that only its author
   * understands holds "SECRET". `turns` reads a request back as roles, texts, calls and results.
   */
  const vendors = {
    Anthropic: {
      play: claude,
      tools: { claude_search: anthropicTools.webSearch_20250305() },
      answer: anthropicAnswer(thinking, search, found, '\n\n', 'Looking.', toolUse('weather')),
      finding: page.url,
      toolsIn: ({ tools }) => tools.map(({ name }) => name),
      offered: ['web_search', 'weather'],
      turns: ({ messages }) =>
        messages.flatMap(({ role, content }) =>
          content.map(({ type, text, id, tool_use_id: answered }) =>
            type === 'text'
              ? [role, text]
              : [{ tool_use: 'call', tool_result: 'result' }[type], id ?? answered],
          ),
        ),
    },
    OpenAI: {
      play: gpt,
      tools: { gpt_search: openaiTools.webSearch() },
      answer: responsesAnswer(
        { ...reasoning, text: 'Let me think.' },
        searched,
        { type: 'message', id: 'msg_SECRET', text: 'Looking.' },
        functionCall('weather', { city: 'Oslo' }, `call|${'x'.repeat(70)}`),
      ),
      finding: page.url,
      toolsIn: ({ tools }) => tools.map(({ name, type }) => name ?? type),
      offered: ['web_search', 'weather'],
      turns: ({ input }) =>
        input.map(({ role, content, type, call_id }) =>
          role
            ? [role, content[0].text ?? content]
            : [{ function_call: 'call', function_call_output: 'result' }[type], call_id],
        ),
    },
    Google: {
      play: gemini,
      tools: { code_execution: googleTools.codeExecution({}) },
      answer: googleAnswer(
        { text: 'Let me think.', thought: true },
        { executableCode: code },
        { codeExecutionResult: { outcome: 'OUTCOME_OK', output: 'six' } },
        googleCall('weather'),
        'Looking.',
      ),
      finding: 'six',
      toolsIn: ({ tools }) =>
        tools.flatMap((each) => each.functionDeclarations?.map(({ name }) => name) ?? Object.keys(each)),
      offered: ['codeExecution', 'weather'],
      turns: ({ contents }) =>
        contents.flatMap(({ role, parts }) =>
          parts.map(({ text, functionCall: call, functionResponse: result }) =>
            text
              ? [role.replace('model', 'assistant'), text]
              : [call ? 'call' : result && 'result', (call ?? result)?.id],
          ),
        ),
    },
  };
  const names = Object.keys(vendors);
  const pairs = names.flatMap((from) => names.filter((to) => to !== from).map((to) => [from, to]));

  function expectPortable(body, writer, reader) {
    const turns = reader.turns(body);
    expect(turns.slice(0, 5)).toEqual([
      ['user', 'Hello'],
      ['assistant', expect.stringContaining(writer.finding)],
      ['assistant', 'Looking.'],
      ['call', expect.stringMatching(/^[\w-]{1,40}$/)],
      ['result', turns[3][1]],
    ]);
    expect(JSON.stringify(body)).not.toMatch(/SECRET|Let me think|perdure/);
  }

  async function fallingBack(setUps, config) {
    const sides = setUps.map((setUp) => setUp());
    const run = await startAgent(app, { model: sides.map(({ model }) => model), ...config });
    expect((await run.result()).reply).toBe('Done.');
    return sides.map(({ requests }) => requests().map(({ body }) => body));
  }

  describe.each(pairs)('from %s to %s', (from, to) => {
    const [writer, reader] = [vendors[from], vendors[to]];
    const tools = { ...writer.tools, ...reader.tools, weather };

    test('keeps the text, the findings and the calls, and nothing that only the first understands', async () => {
      const [, [body]] = await fallingBack([writer.play(writer.answer, 500), reader.play()], { tools });
      expectPortable(body, writer, reader);
      expect(reader.toolsIn(body)).toEqual(reader.offered);
    });

    test('gives the first its own parts again when it is back', async () => {
      const setUps = [writer.play(writer.answer, 500), reader.play(reader.answer)];
      const [[, failed, resumed]] = await fallingBack(setUps, { tools });
      const secrets = (body) => JSON.stringify(body).match(/[\w-]*SECRET[\w-]*/g);
      expect(secrets(failed)).not.toBeNull();
      expect(secrets(resumed)).toEqual(secrets(failed));
      expect(
        writer
          .turns(resumed)
          .slice(-2)
          .map(([kind]) => kind),
      ).toEqual(['call', 'result']);
    });

    test("also holds for one run's messages that are given to another", async () => {
      const { run } = await durably(writer.play(writer.answer), { tools, maxSteps: 1 });
      const { bodies } = await durably(
        reader.play(),
        { tools },
        { messages: await run.messages(), message: 'And?' },
      );
      expectPortable(bodies[0], writer, reader);
    });
  });

  test("leaves Gemini its function tools when the agent has only another provider's own", async () => {
    const tools = { ...vendors.Anthropic.tools, weather };
    const [, [body]] = await fallingBack([claude(500), gemini()], { tools });
    expect(vendors.Google.toolsIn(body)).toEqual(['weather']);
    expect(warnings).toContainEqual(
      expect.stringMatching(/gemini.* is not offered the tool "claude_search"/),
    );
  });

  test('asks the next provider to go on from an answer that was paused', async () => {
    const setUps = [claude(anthropicAnswer('Searching.', search), 500), gemini()];
    const [, [body]] = await fallingBack(setUps, { tools: vendors.Anthropic.tools });
    expect(vendors.Google.turns(body)).toEqual([
      ['user', 'Hello'],
      ['assistant', 'Searching.'],
      ['user', 'Go on.'],
    ]);
  });

  test('drops a call that Anthropic had yet to run when another provider took over', async () => {
    const setUps = [
      claude(anthropicAnswer(search, toolUse('weather')), 500),
      gpt(responsesAnswer(functionCall('weather'))),
    ];
    const [[, , resumed]] = await fallingBack(setUps, { tools: { ...vendors.Anthropic.tools, weather } });
    expect(vendors.Anthropic.turns(resumed).map(([kind]) => kind)).toEqual([
      'user',
      'call',
      'result',
      'call',
      'result',
    ]);
  });

  test('does not spell out an image that the first provider made', async () => {
    const drawn = { type: 'image_generation_call', result: noise(100_000) };
    const setUps = [gpt(responsesAnswer(drawn, functionCall('weather')), 500), claude()];
    const [, [body]] = await fallingBack(setUps, { tools: { draw: openaiTools.imageGeneration(), weather } });
    expect(vendors.Anthropic.turns(body)[1]).toEqual(['assistant', '[Result of draw: {"result":"[data]"}]']);
  });

  test('gives Mistral call ids of the only shape that it takes', async () => {
    const [, [body]] = await fallingBack([claude(anthropicAnswer(toolUse('weather')), 500), mistral()], {
      tools: { weather },
    });
    const [, { tool_calls: calls }, result] = body.messages;
    expect(calls[0].id).toMatch(/^[a-z\d]{9}$/);
    expect(result.tool_call_id).toBe(calls[0].id);
  });

  test('tells the vendors behind one gateway apart', async () => {
    const finish = {
      type: 'finish',
      finishReason: { unified: 'stop', raw: 'stop' },
      usage: { inputTokens: {}, outputTokens: {} },
    };
    const thought = {
      id: '1',
      delta: 'Let me think.',
      providerMetadata: { anthropic: { signature: 'SECRET' } },
    };
    const answers = [
      [
        ...['start', 'delta', 'end'].map((phase) => ({ type: `reasoning-${phase}`, ...thought })),
        { type: 'tool-call', toolCallId: 'c1', toolName: 'weather', input: '{"city":"Oslo"}' },
        finish,
      ],
      500,
      [finish],
    ];
    const requests = provider.script('gateway', inOrder(answers));
    const gateway = createGateway({ ...settings(), baseURL: `${provider.baseURL}/models/gateway:` });
    const model = [gateway('anthropic/claude-sonnet-4.5'), gateway('openai/gpt-5')];
    await (await startAgent(app, { model, tools: { weather } })).result();
    expect(
      requests()
        .slice(1)
        .map(({ body }) => typesOf(body.prompt[1].content)),
    ).toEqual([['reasoning', 'tool-call'], ['tool-call']]);
  });

  test("fails with the last provider's error when none answers", async () => {
    const run = await startAgent(app, { model: [claude(500)().model, gemini(401)().model] });
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(ModelCallError);
    expect(error).toMatchObject({ reason: 'authentication', message: expect.stringContaining('gemini') });
  });
});
