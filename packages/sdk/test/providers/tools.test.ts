import { dynamicTool, jsonSchema, tool } from 'ai';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as core from '../fixtures/core.js';
import { ofType, untilAborted, untilStatus } from '../support/harness.js';
import { startAgent } from '../support/parity.js';
import { anthropicAnswer, responsesAnswer } from '../support/wire.js';
import {
  anthropicTools,
  app,
  city,
  claude,
  durably,
  found,
  functionCall,
  gpt,
  openaiTools,
  provider,
  same,
  search,
  toolUse,
  weather,
} from './app.js';

describe('a tool that the provider runs', () => {
  const tools = { web_search: anthropicTools.webSearch_20250305({ maxUses: 2 }), weather };

  test('takes no step of its own, and its error goes back as it came', async () => {
    const failed = { ...found, content: { type: 'web_search_tool_result_error', error_code: 'unavailable' } };
    const { bodies, events } = await same(claude(anthropicAnswer(search, failed, 'No luck.')), { tools });
    expect(bodies[0].tools[0]).toMatchObject({ type: 'web_search_20250305', max_uses: 2 });
    expect(bodies[1].messages[1].content.slice(0, 2)).toEqual([search, failed]);
    expect(ofType(events, 'step-start').map(({ kind }) => kind)).toEqual(['model']);
  });

  test("may give its result only after one of the app's tools", async () => {
    const answers = [anthropicAnswer(search, toolUse('weather')), anthropicAnswer(found, 'At six.')];
    const { result } = await same(claude(...answers), { tools });
    expect(result).toMatchObject({ reply: 'At six.', steps: 2 });
  });

  test('keeps the agent going when the provider pauses before the result', async () => {
    const answers = [anthropicAnswer('Searching.', search), anthropicAnswer(found, 'At six.')];
    const { result } = await same(claude(...answers), { tools });
    expect(result).toMatchObject({ reply: 'At six.', finishReason: 'stop', steps: 2 });
  });

  test('is left out of the next turn if the run ended before its result', async () => {
    const stopped = await durably(claude(anthropicAnswer(search, toolUse('weather'))), {
      tools,
      maxSteps: 1,
    });
    const messages = await stopped.run.messages();
    const { bodies } = await durably(claude(), { tools }, { messages, message: 'Never mind.' });
    expect(bodies[0].messages[1].content).toEqual([toolUse('weather')]);
  });

  test('gives toModelOutput its input and its output', async () => {
    const seen = [];
    const toModelOutput = ({ input, output }) => (
      seen.push(input),
      { type: 'json', value: output.slice(0, 0) }
    );
    const { bodies } = await same(claude(anthropicAnswer(search, found, 'At six.')), {
      tools: { web_search: { ...tools.web_search, toModelOutput } },
    });
    expect(bodies[1].messages[1].content[1].content).toEqual([]);
    expect(seen.at(-1)).toEqual({ query: 'tides' });
  });

  const asking = {
    type: 'mcp_approval_request',
    id: 'mcpr_1',
    server_label: 'crm',
    name: 'erase',
    arguments: '{"id":7}',
  };
  const crm = openaiTools.mcp({ serverLabel: 'crm', serverUrl: provider.baseURL, requireApproval: 'always' });
  const response = { type: 'mcp_approval_response', approval_request_id: asking.id };

  test.each([{ approved: true }, { approved: false, reason: 'Not today.' }])(
    'waits for the approval that the provider asks for: %o',
    async (answer) => {
      const { bodies, events } = await same(gpt(responsesAnswer(asking)), { tools: { crm }, answer });
      expect(ofType(events, 'approval-request')).toMatchObject([{ toolName: 'mcp.erase', input: { id: 7 } }]);
      expect(bodies[1].input.at(-1)).toEqual({ ...response, approve: answer.approved });
    },
  );

  // Here streamText would go on with the request unanswered.
  test("gets its approval along with the results of the app's tools", async () => {
    const answer = responsesAnswer(asking, functionCall('weather'));
    const { bodies } = await durably(gpt(answer), { tools: { crm, weather } });
    expect(bodies[1].input.slice(-2)).toMatchObject([
      { ...response, approve: true },
      { output: '{"celsius":21}' },
    ]);
  });

  test('needs no execute where its arguments say that the provider hosts it', async () => {
    const action = { commands: ['date'] };
    const output = [{ stdout: 'Monday', stderr: '', outcome: { type: 'exit', exit_code: 0 } }];
    const answer = responsesAnswer(
      { type: 'shell_call', call_id: 'call_1', action },
      { type: 'shell_call_output', call_id: 'call_1', output },
      'It is Monday.',
    );
    const shell = openaiTools.shell({ environment: { type: 'containerAuto' } });
    const { result } = await same(gpt(answer), { tools: { shell } });
    expect(result).toMatchObject({ reply: 'It is Monday.', steps: 1 });
  });
});

describe('a tool that the provider defines and the app runs', () => {
  const answer = anthropicAnswer(toolUse('bash', { command: 'date' }));

  test('runs as a step', async () => {
    const bash = anthropicTools.bash_20250124({ execute: async ({ command }) => `ran ${command}` });
    const { bodies } = await same(claude(answer), { tools: { bash } });
    expect(bodies[1].messages[2].content).toMatchObject([{ content: 'ran date' }]);
  });

  test('is an error for the model if it has no execute', async () => {
    const bash = { ...anthropicTools.bash_20250124(), execute: undefined };
    const { bodies } = await durably(claude(answer), { tools: { bash } });
    expect(bodies[1].messages[2].content).toMatchObject([
      { is_error: true, content: expect.stringContaining('has no execute function') },
    ]);
  });

  test('may take text as its input', async () => {
    const call = { type: 'custom_tool_call', call_id: 'call_1', name: 'sql', input: 'SELECT 1' };
    const sql = openaiTools.customTool({ execute: async (text) => `ran ${text}` });
    const { bodies } = await same(gpt(responsesAnswer(call)), { tools: { sql } });
    expect(bodies[1].input.at(-1)).toMatchObject({ output: 'ran SELECT 1' });
  });
});

describe("the AI SDK's own tools", () => {
  const calling = () => claude(anthropicAnswer('Looking.', toolUse('weather')));

  test('get the input, call id and messages that streamText gives them', async () => {
    const calls = [];
    const execute = (input, { toolCallId, messages }) => void calls.push({ input, toolCallId, messages });
    const inputSchema = z.object({
      city: z.string().transform((name) => `${name}!`),
      days: z.number().default(1),
    });
    const answers = [
      anthropicAnswer(toolUse('weather')),
      anthropicAnswer(toolUse('weather', { city: 'Rome' }, 'toolu_2')),
    ];
    await same(claude(...answers), {
      instructions: 'Be brief.',
      tools: { weather: tool({ inputSchema, execute }) },
    });
    expect(calls.slice(2)).toEqual(calls.slice(0, 2));
    expect(calls[3]).toMatchObject({ input: { city: 'Rome!', days: 1 }, messages: { length: 3 } });
  });

  test('are described as streamText describes them', async () => {
    const execute = () => 'warm';
    const tools = {
      weather: dynamicTool({ description: () => 'Made late', inputSchema: city, execute }),
      plain: tool({
        inputSchema: jsonSchema({ type: 'object' }),
        inputExamples: [{ input: { a: 1 } }],
        execute,
      }),
    };
    const { bodies } = await same(calling(), { tools });
    expect(bodies[0].tools).toMatchObject([{ description: 'Made late' }, { input_examples: [{ a: 1 }] }]);
  });

  test('give the last value that they yield', async () => {
    async function* execute() {
      yield { status: 'working' };
      yield { status: 'done' };
    }
    const { bodies } = await same(calling(), { tools: { weather: tool({ inputSchema: city, execute }) } });
    expect(bodies[1].messages[2].content).toMatchObject([{ content: '{"status":"done"}' }]);
  });

  test.each([
    [{ approved: true }, '{"celsius":21}'],
    [{ approved: false, reason: 'Not today.' }, 'Not today.'],
  ])('wait for approval when needsApproval says so: %o', async (answer, content) => {
    const needsApproval = (input, { messages }) => input.city === 'Oslo' && messages[0].content === 'Hello';
    const { bodies, events } = await same(calling(), {
      tools: { weather: { ...weather, needsApproval } },
      answer,
    });
    expect(ofType(events, 'approval-request')).toMatchObject([
      { toolName: 'weather', input: { city: 'Oslo' } },
    ]);
    expect(bodies[1].messages[2].content).toMatchObject([{ content }]);
  });

  test('see a cancel through abortSignal', async () => {
    let signal;
    const execute = (_, { abortSignal }) => untilAborted((signal = abortSignal));
    const run = await startAgent(app, {
      model: calling()().model,
      tools: { weather: tool({ inputSchema: city, execute }) },
    });
    await expect.poll(() => signal?.aborted).toBe(false);
    await run.cancel();
    await untilStatus(run, 'cancelled');
    expect(signal.aborted).toBe(true);
  });

  test('do not run on input that is no object, though their JSON Schema checks nothing', async () => {
    const calls = [];
    const tools = {
      weather: tool({ inputSchema: jsonSchema({ type: 'object' }), execute: (input) => calls.push(input) }),
    };
    const { bodies } = await durably(gpt(responsesAnswer(functionCall('weather', ['Oslo']))), { tools });
    expect(calls).toEqual([]);
    expect(bodies[1].input.slice(1)).toMatchObject([
      { arguments: '{}' },
      { output: expect.stringContaining('must be a JSON object') },
    ]);
  });

  test('serve ctx.tool from an object on the runtime', async () => {
    expect(await app.run(core.callsTool, { name: 'lookup' })).toEqual({ messages: [] });
  });
});
