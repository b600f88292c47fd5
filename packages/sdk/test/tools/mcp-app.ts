import { vi } from 'vitest';
import * as core from '../fixtures/core.js';
import { fileProvider, fixture, testApp } from '../support/harness.js';
import { stubTools } from '../support/stubs.js';

vi.stubEnv('WORKER_ONLY', 'the-key-of-the-worker');

export const provider = await fileProvider();
export const base = {
  workflowsPath: fixture('core.ts'),
  models: { main: provider.model('main'), second: provider.model('second') },
  tools: stubTools({ lookup: {}, other: {} }).tools,
};
export const workflowApp = (mcp) => testApp({ ...base, mcp });
export const startCall = (app, name, input) => app.client().start(core.callsTool, { input: { name, input } });
export const call = async (app, name, input) => (await startCall(app, name, input)).result();
export const textOf = ({ content }) => content[0].text;
export const namesIn = ({ body }) => body.tools.map((tool) => tool.function.name);
export const ONCE = { retry: { maxAttempts: 1 } };

/** The model makes these calls, one in each step, and then says what the last gave. */
export const scriptCalls = (...calls) =>
  provider.script('main', ({ step, last }, reply) =>
    calls[step] ? reply.call(...calls[step]).finish() : last,
  );
