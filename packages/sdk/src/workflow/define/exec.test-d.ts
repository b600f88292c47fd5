import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import type { WorkflowContext } from '../index.js';

declare const ctx: WorkflowContext;

test('the result of a command has the type that parse gives it', async () => {
  const parse = z.object({ passed: z.number() });
  expectTypeOf((await ctx.exec({ cmd: 'a' })).result).toEqualTypeOf<string>();
  expectTypeOf((await ctx.exec({ cmd: 'a', parse: 'lines' })).result).toEqualTypeOf<string[]>();
  expectTypeOf((await ctx.exec({ cmd: 'a', parse: 'json' })).result).toEqualTypeOf<unknown>();
  expectTypeOf((await ctx.exec({ cmd: 'a', parse })).result).toEqualTypeOf<{ passed: number }>();
  // @ts-expect-error there is no such format
  await ctx.exec({ cmd: 'a', parse: 'yaml' });
});
