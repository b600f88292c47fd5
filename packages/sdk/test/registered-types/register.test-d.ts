// A program of its own, since registering a runtime changes the types of all code beside it.
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import { AgentRegistry, createRuntime } from '../../src/index.js';
import { scriptedModel } from '../../src/testing/index.js';
import { agent, workflow } from '../../src/workflow/index.js';

const runtime = createRuntime({
  models: { fast: scriptedModel('') },
  tools: [
    {
      name: 'read',
      input: z.object({ path: z.string() }),
      execute: ({ path }) => ({ file: Buffer.from(path) }),
    },
  ],
  mcp: { docs: { command: 'docs' } },
  registry: new AgentRegistry(),
});

declare module '../../src/workflow/index.js' {
  interface Register {
    runtime: typeof runtime;
  }
}

test('a registered runtime checks names and tool inputs', () => {
  agent('a', { model: ['fast'], tools: ['read', 'docs/*'] });
  // @ts-expect-error no such model
  agent('b', { model: 'fsat' });
  // @ts-expect-error no such tool
  agent('c', { model: 'fast', tools: ['raed'] });

  workflow('w', async (ctx) => {
    expectTypeOf(await ctx.tool('read', { path: 'a' })).toEqualTypeOf<{ file: Uint8Array }>();
    // @ts-expect-error path is a string
    await ctx.tool('read', { path: 1 });
    // @ts-expect-error no such model
    await ctx.model('slow', { prompt: 'a' });
  });
});
