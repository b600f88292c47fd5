import { tool as aiTool } from 'ai';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import { createRuntime, type Runtime, type Tool, tool } from '../../index.js';
import { scriptedModel } from '../../testing/index.js';

type TypesOf<Of> = Of extends Runtime<infer Types> ? Types : never;

const weather = aiTool({
  inputSchema: z.object({ city: z.string() }),
  execute: async () => ({ celsius: 3 }),
});

test("a tool's functions are typed by its own schema, and the runtime's type keeps them", () => {
  const runtime = createRuntime({
    models: { fast: scriptedModel('') },
    tools: [
      {
        name: 'refund',
        input: z.object({ orderId: z.string(), cents: z.number().default(0) }),
        needsApproval: ({ cents }) => cents > 100,
        execute: async (input, call) => {
          expectTypeOf(input).toEqualTypeOf<{ orderId: string; cents: number }>();
          return { key: call.idempotencyKey };
        },
      },
      tool({ name: 'double', input: z.object({ n: z.number() }), execute: ({ n }) => n * 2 }),
      { name: 'weather', ...weather },
    ],
  });
  type Types = TypesOf<typeof runtime>;
  expectTypeOf<Types['models']>().toEqualTypeOf<'fast'>();
  expectTypeOf<Types['tools']['refund']['input']>().toEqualTypeOf<{ orderId: string; cents?: number }>();
  expectTypeOf<Types['tools']['refund']['output']>().toEqualTypeOf<{ key: string }>();
  expectTypeOf<Types['tools']['double']['output']>().toEqualTypeOf<number>();
  expectTypeOf<Types['tools']['weather']['input']>().toEqualTypeOf<{ city: string }>();
  expectTypeOf<Types['tools']['weather']['output']>().toEqualTypeOf<{ celsius: number }>();
});

test('tools may come by name, or in a list that was made elsewhere', () => {
  const byName = createRuntime({
    tools: { weather, shout: { input: z.object({ text: z.string() }), execute: ({ text }) => text.length } },
  });
  expectTypeOf<TypesOf<typeof byName>['tools']['shout']['output']>().toEqualTypeOf<number>();

  const list: Tool[] = [];
  expectTypeOf(createRuntime({ tools: list })).toExtend<Runtime>();
  const mixed = [
    tool({ name: 'a', input: z.object({ a: z.string() }), execute: ({ a }) => a }),
    tool({ name: 'b', input: z.object({ b: z.number() }), execute: ({ b }) => b }),
  ];
  const fromList = createRuntime({ tools: mixed });
  expectTypeOf<TypesOf<typeof fromList>['tools']['b']['output']>().toEqualTypeOf<number>();
  expectTypeOf(createRuntime({ tools: [...mixed, ...list] })).toExtend<Runtime>();
});

test('a tool that misreads its input, or has nothing to run, does not compile', () => {
  createRuntime({
    // @ts-expect-error there is no such field
    tools: [{ name: 'a', input: z.object({ id: z.string() }), execute: (input) => input.missing }],
  });
  // @ts-expect-error execute is required
  createRuntime({ tools: [{ name: 'a', input: z.object({}) }] });
});
