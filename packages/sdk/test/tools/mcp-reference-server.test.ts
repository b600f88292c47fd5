import { createAnthropic } from '@ai-sdk/anthropic';
import { InvalidInputError, McpError, UnknownToolError } from '@perdure/sdk';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { collect, fileApp, ofType, rejection } from '../support/harness.js';
import { everythingOverStdio, startEverything } from '../support/mcp-servers.js';
import { startAgent } from '../support/parity.js';
import { freePort } from '../support/ports.js';
import { anthropicAnswer, inOrder } from '../support/wire.js';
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

const env = { REGION: 'europe-north', SHOP_TOKEN: 'shop-credential-1234' };
const everything = await fileApp({
  ...base,
  mcp: {
    stdio: { ...everythingOverStdio, env, listTimeout: '60s' },
    http: { url: (await startEverything('streamableHttp', afterAll)).url },
    sse: { url: (await startEverything('sse', afterAll)).url, transport: 'sse' },
  },
});

describe.each(['stdio', 'http', 'sse'])('the reference server over %s', (server) => {
  test("gives an agent all its tools for 'name/*'", async () => {
    const requests = scriptCalls([`${server}__get-sum`, { a: 2, b: 3 }]);
    const run = await startAgent(everything, { model: 'main', tools: [`${server}/*`, 'lookup'] });
    expect((await run.result()).reply).toContain('The sum of 2 and 3 is 5.');
    expect(namesIn(requests()[0])).toEqual(
      expect.arrayContaining([`${server}__echo`, `${server}__get-env`, 'lookup']),
    );
    expect(ofType(await collect(run.stream()), 'step-start')[1]).toMatchObject({
      kind: 'tool',
      name: `${server}/get-sum`,
      input: { a: 2, b: 3 },
    });
  });

  test("gives an agent one tool for 'name/tool', and runs no other", async () => {
    const requests = scriptCalls([`${server}__get-sum`, { a: 2, b: 3 }]);
    const run = await startAgent(everything, { model: 'main', tools: [`${server}/echo`] });
    expect((await run.result()).reply).toContain('unavailable tool');
    expect(requests()[0].body.tools).toMatchObject([
      {
        function: {
          name: `${server}__echo`,
          description: expect.stringContaining('Echoes'),
          parameters: { required: ['message'] },
        },
      },
    ]);
  });

  test("gives ctx.tool the tool's whole result", async () => {
    expect(await call(everything, `${server}/get-structured-content`, { location: 'Chicago' })).toMatchObject(
      {
        content: [{ type: 'text' }],
        structuredContent: { temperature: expect.any(Number) },
      },
    );
  });

  test.each([
    ['get-sum', { a: 'two' }, 'expected number'],
    ['get-summ', {}, 'get-summ not found'],
  ])('fails ctx.tool at once for %s with %o', async (name, input, why) => {
    const run = await startCall(everything, `${server}/${name}`, input);
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(McpError);
    expect(error).toMatchObject({ server, message: expect.stringContaining(why) });
    expect(ofType(await collect(run.stream()), 'attempt-failure')).toHaveLength(1);
  });
});

describe('the reference server', () => {
  test('shows the model an image as an image', async () => {
    const model = createAnthropic({ baseURL: provider.baseURL, apiKey: 'stand-in' })('claude-sonnet-4-5');
    const asking = anthropicAnswer({
      type: 'tool_use',
      id: 'toolu_1',
      name: 'stdio__get-tiny-image',
      input: {},
    });
    const requests = provider.script(model.modelId, inOrder([asking], anthropicAnswer('A logo.')));
    await (await startAgent(everything, { model, tools: ['stdio/get-tiny-image'] })).result();
    expect(requests()[1].messages[2].content[0].content).toContainEqual({
      type: 'image',
      source: { type: 'base64', media_type: 'image/png', data: expect.stringMatching(/^iVBOR/) },
    });
  });

  test("gets its env and a few basics, and nothing else of the worker's environment", async () => {
    const basics = ['HOME', 'LOGNAME', 'PATH', 'SHELL', 'TERM', 'USER'].map((name) => [
      name,
      process.env[name],
    ]);
    expect(JSON.parse(textOf(await call(everything, 'stdio/get-env')))).toEqual({
      ...Object.fromEntries(basics),
      REGION: 'europe-north',
      SHOP_TOKEN: '[redacted]',
    });
  });

  test('fails an agent that names a tool which it lacks, and lists those that it has', async () => {
    const run = await startAgent(everything, { model: 'main', tools: ['http/ecko'] });
    const error = await rejection(run.result());
    expect(error).toBeInstanceOf(UnknownToolError);
    expect(error.message).toMatch(/"http\/ecko".*http\/echo/s);
  });

  test('is not sent input that is no object', async () => {
    expect(await rejection(call(everything, 'http/echo', 'hello'))).toBeInstanceOf(InvalidInputError);
  });

  test('can restart between two calls that have one attempt each', async () => {
    const first = await startEverything('streamableHttp', onTestFinished, await freePort());
    const app = await workflowApp({ all: { url: first.url, ...ONCE } });
    await call(app, 'all/echo', { message: 'before' });
    await first.stop();
    await startEverything('streamableHttp', onTestFinished, first.port);
    expect(textOf(await call(app, 'all/echo', { message: 'after' }))).toBe('Echo: after');
  });
});
