import { jsonSchema } from 'ai';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import type { Client } from '../../client/index.js';
import type { AgentResult } from '../../protocol/api/agent-io.js';
import { agent, query, service, workflow } from '../index.js';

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

test("a service's handlers type its messages and replies", async () => {
  const counter = service({
    name: 'counter',
    key: (input: { id: string }) => input.id,
    init: () => ({ total: 0 }),
    onSend: { add: async (payload: { n: number }, state) => ({ state: { total: state.total + payload.n } }) },
    onAsk: { total: async (_payload, state) => ({ reply: state.total }) },
  });
  const ref = await client.connect(counter, { id: 'a' });
  expectTypeOf(await ref.ask.total()).toEqualTypeOf<number>();
  expectTypeOf((await ref.getState()).state).toEqualTypeOf<{ total: number }>();
  await ref.send.add({ n: 1 });
  // @ts-expect-error n is a number
  await ref.send.add({ n: '1' });
  // @ts-expect-error there is no such handler
  await ref.ask.sum();
  // @ts-expect-error the key needs an id
  await client.connect(counter, {});

  workflow('uses', async (ctx) => {
    expectTypeOf(await (await ctx.connect(counter, { id: 'a' })).ask.total()).toEqualTypeOf<number>();
    expectTypeOf(await (await ctx.spawn(refund, { orderId: 'a' })).result()).toEqualTypeOf<{
      refunded: boolean;
    }>();
    expectTypeOf(await ctx.map([{ orderId: 'a' }], refund)).toEqualTypeOf<{ refunded: boolean }[]>();
    expectTypeOf(await ctx.map([1], async (n) => `${n}`)).toEqualTypeOf<string[]>();
  });
});

test('a query has one type on both sides', async () => {
  const progress = query<{ done: number }>('progress');
  // @ts-expect-error done is a number
  workflow('w', (ctx) => ctx.onQuery(progress, () => ({ done: 'all' })));
  expectTypeOf(await client.getHandle('a').query(progress)).toEqualTypeOf<{ done: number }>();
});
