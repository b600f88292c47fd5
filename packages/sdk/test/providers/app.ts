import { createAnthropic } from '@ai-sdk/anthropic';
import { createGoogle } from '@ai-sdk/google';
import { createOpenAI } from '@ai-sdk/openai';
import { tool } from 'ai';
import { z } from 'zod';
import { collect, fileApp, fileProvider, fixture } from '../support/harness.js';
import { answering, countedIds, expectSameRequests, startAgent } from '../support/parity.js';
import { anthropicAnswer, googleAnswer, inOrder, responsesAnswer } from '../support/wire.js';

export const provider = await fileProvider();
export const settings = () => ({ baseURL: provider.baseURL, apiKey: 'stand-in', generateId: countedIds() });
export const anthropicTools = createAnthropic().tools;
export const openaiTools = createOpenAI().tools;

/** Gives a function that scripts these answers, then "Done." for ever, and makes a model that gets them. */
export const playing =
  (create, answerOf) =>
  (...answers) =>
  () => {
    const model = create();
    return { model, requests: provider.script(model.modelId, inOrder(answers, answerOf('Done.'))) };
  };
export const claude = playing(() => createAnthropic(settings())('claude-sonnet-4-5'), anthropicAnswer);
export const gpt = playing(() => createOpenAI(settings()).responses('gpt-5'), responsesAnswer);
export const gemini = playing(() => createGoogle(settings())('gemini-3-pro-preview'), googleAnswer);

export const warnings = [];
export const app = await fileApp({
  workflowsPath: fixture('core.ts'),
  models: { main: claude()().model, second: gemini()().model },
  tools: {
    lookup: tool({ inputSchema: z.object({}), execute: (_, { messages }) => ({ messages }) }),
    other: tool({ inputSchema: z.object({}), execute: () => 'other' }),
  },
  logger: { warn: (message) => warnings.push(message) },
});
export const same = (setUp, options) => expectSameRequests(app, setUp, options);

/** Runs an agent under Perdure alone. */
export async function durably(setUp, config, input) {
  const { model, requests } = setUp();
  const run = await startAgent(app, { model, ...config }, input);
  const events = await collect(answering(run));
  return { run, events, result: await run.result(), bodies: requests().map(({ body }) => body) };
}

export const city = z.object({ city: z.string() });
export const weather = tool({
  description: 'The weather',
  inputSchema: city,
  execute: () => ({ celsius: 21 }),
});

export const toolUse = (name, input = { city: 'Oslo' }, id = 'toolu_1') => ({
  type: 'tool_use',
  id,
  name,
  input,
});
export const functionCall = (name, input = { city: 'Oslo' }, call_id = 'call_1') => ({
  type: 'function_call',
  call_id,
  name,
  arguments: JSON.stringify(input),
});
export const googleCall = (name) => ({
  functionCall: { name, args: { city: 'Oslo' } },
  thoughtSignature: 'SECRET-of-google',
});
export const thinking = { type: 'thinking', thinking: 'Let me think.', signature: 'SECRET-of-anthropic' };
export const reasoning = { type: 'reasoning', id: 'rs_SECRET', encrypted_content: 'SECRET-of-openai' };
export const search = {
  type: 'server_tool_use',
  id: 'srvtoolu_SECRET',
  name: 'web_search',
  input: { query: 'tides' },
};
export const page = { url: 'https://example.com/tides', title: 'Tide tables' };
export const found = {
  type: 'web_search_tool_result',
  tool_use_id: search.id,
  content: [{ type: 'web_search_result', ...page, encrypted_content: 'SECRET-page', page_age: null }],
};
export const typesOf = (parts) => parts.map(({ type }) => type);
