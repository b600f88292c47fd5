import { expectTypeOf } from 'vitest';
import { workflow } from '../workflow/define/workflow.js';
import type { Client } from './client.js';

declare const client: Client;
const counts = workflow<{ text: string }, number>('counts', async (ctx) => ctx.input.text.length);
const input = { text: 'a' };

const schedule = await client.schedules.create(counts, { id: 'a', every: '1h', input });
expectTypeOf(await (await schedule.trigger()).result()).toEqualTypeOf<number>();
await client.schedules.create('anything', { id: 'a', cron: '@daily', timeZone: 'UTC' });
// @ts-expect-error the input is required
await client.schedules.create(counts, { id: 'a', every: '1h' });
// @ts-expect-error text is a string
await client.schedules.create(counts, { id: 'a', every: '1h', input: { text: 1 } });
// @ts-expect-error one timing only
await client.schedules.create(counts, { id: 'a', every: '1h', cron: '@daily', input });
