import { jsonSchema } from 'ai';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import type { Client } from '../client/index.js';
import { agent, type AgentResult, workflow } from './index.js';

declare const client: Client;

const refund = workflow<{ orderId: string }, { refunded: boolean }>('refund', async () => ({
  refunded: true,
}));
const judge = agent('judge', { model: 'fast', output: z.object({ score: z.number() }) });

test('types flow from a definition to its result', async () => {
  expectTypeOf(await (await client.start(refund, { input: { orderId: 'a' } })).result()).toEqualTypeOf<{
    refunded: boolean;
  }>();
  expectTypeOf(await (await client.start(judge, { input: { message: 'a' } })).result()).toEqualTypeOf<
    AgentResult<{ score: number }>
  >();
  // @ts-expect-error orderId is required
  await client.start(refund, { input: {} });
  // @ts-expect-error the input is required
  await client.start(refund);
  // @ts-expect-error an agent takes a message
  await client.start(judge, { input: { text: 'a' } });
});

test("a schema types the workflow's input, and callers may leave its defaults out", async () => {
  const input = z.object({ topic: z.string(), depth: z.number().default(1) });
  const first = workflow('first', async (ctx) => ctx.input.depth, { input });
  const second = workflow({ name: 'second', input, run: ({ topic }) => topic });
  expectTypeOf(await (await client.start(first, { input: { topic: 'a' } })).result()).toEqualTypeOf<number>();
  expectTypeOf(
    await (await client.start(second, { input: { topic: 'a' } })).result(),
  ).toEqualTypeOf<string>();
});

test('an unannotated input is any, and the steps are typed', async () => {
  const loose = workflow('loose', async (ctx) => {
    expectTypeOf(ctx.input).toBeAny();
    expectTypeOf((await ctx.model('m', { prompt: 'a' })).result).toEqualTypeOf<string>();
    expectTypeOf((await ctx.model('m', { prompt: 'a', schema: z.array(z.string()) })).result).toEqualTypeOf<
      string[]
    >();
    expectTypeOf(
      (await ctx.model('m', { prompt: 'a', schema: jsonSchema<{ a: 1 }>({}) })).result,
    ).toEqualTypeOf<{ a: 1 }>();
    expectTypeOf((await ctx.run(judge, { message: 'a' })).output).toEqualTypeOf<
      { score: number } | undefined
    >();
    // @ts-expect-error the child's input is checked
    await ctx.run(refund, { orderId: 1 });
    // @ts-expect-error either a prompt or messages
    await ctx.model('m', {});
    return ctx.run(refund, { orderId: 'a' });
  });
  expectTypeOf(await (await client.start(loose)).result()).toEqualTypeOf<{ refunded: boolean }>();
});
