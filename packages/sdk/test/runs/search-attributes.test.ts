import { DevServerError, InvalidInputError, nonRetryable, UnknownSearchAttributeError } from '@perdure/sdk';
import { startDevServer } from '@perdure/sdk/testing';
import { afterAll, expect, test } from 'vitest';
import { obeys } from '../fixtures/temporal.js';
import {
  collect,
  fileApp,
  fileProvider,
  fixture,
  PRICE,
  rejection,
  temporalAt,
  uniqueId,
} from '../support/harness.js';
import { SERVER_CONFIG } from '../support/server-config.js';
import { stubTools } from '../support/stubs.js';

const server = await startDevServer({
  dynamicConfig: SERVER_CONFIG,
  searchAttributes: {
    Customer: 'Keyword',
    'order-stage': 'Keyword',
    Tags: 'KeywordList',
    Notes: 'Text',
    Count: 'Int',
    Score: 'Double',
    Urgent: 'Bool',
    Due: 'Datetime',
  },
});
afterAll(() => server.close());
const provider = await fileProvider();
const stubs = stubTools({ work: {} });
const app = await fileApp({
  address: server.address,
  workflowsPath: fixture('temporal.ts'),
  models: { main: { model: provider.model('main'), price: PRICE } },
  tools: stubs.tools,
});
const client = app.client();
const listed = (searchAttributes, status) => collect(client.list({ searchAttributes, status }));
const idsOf = async (filter) => (await listed(filter)).map(({ id }) => id).toSorted();

test('every type is set at the start, shown in the list, and filters it', async () => {
  const Due = new Date('2030-01-02T03:04:05Z');
  const all = {
    Customer: 'ada',
    Tags: ['red', 'blue'],
    Notes: 'late parcel',
    Count: -3,
    Score: 2,
    Urgent: true,
    Due,
  };
  const other = {
    Customer: 'bob',
    Tags: ['red'],
    Notes: 'lost',
    Count: 9,
    Score: 0.5,
    Urgent: false,
    Due: new Date(0),
  };
  await client.start(obeys, { id: 'a', searchAttributes: all });
  await client.start(obeys, { id: 'b', searchAttributes: other });
  await expect.poll(() => idsOf({ Tags: 'red' })).toEqual(['a', 'b']);
  expect((await listed({ Customer: 'ada' })).map((run) => run.searchAttributes)).toEqual([all]);
  for (const [filter, ids] of [
    [{ Customer: ['ada', 'bob'] }, ['a', 'b']],
    [{ Customer: ['ada', 'bob'], Urgent: false }, ['b']],
    [{ Tags: ['blue', 'green'] }, ['a']],
    [{ Notes: 'parcel' }, ['a']],
    [{ Count: -3 }, ['a']],
    [{ Count: { from: -3, to: 8 } }, ['a']],
    [{ Score: { to: 0.5 } }, ['b']],
    [{ Due: { from: Due } }, ['a']],
    [{ Customer: 'ada', Count: 9 }, []],
  ])
    expect(await idsOf(filter), JSON.stringify(filter)).toEqual(ids);
});

test('text in a filter matches only itself', async () => {
  const texts = ["O'Brien", "x' OR Customer != 'x", "x') OR ('x", '`a`', '100%_', 'a<b&c', '雪'];
  const runs = await Promise.all(
    texts.map((text) =>
      client.start(obeys, { searchAttributes: { Customer: text, Tags: [text], Notes: text } }),
    ),
  );
  for (const [index, text] of texts.entries()) {
    await expect.poll(() => idsOf({ Customer: text })).toEqual([runs[index].id]);
    await expect(idsOf({ Notes: text, Count: 12_345 }), text).resolves.toEqual([]);
    expect(await idsOf({ Tags: text }), text).toEqual([runs[index].id]);
  }
  for (const text of ['back\\', 'say "hi"', 'a\nb', ' ', "ada'", "'ada"])
    expect(await rejection(listed({ Notes: text })), text).toBeInstanceOf(InvalidInputError);
});

test('what workflow code sets and removes is kept over continue-as-new and retry()', async () => {
  const Customer = uniqueId();
  const run = await client.start(obeys, { searchAttributes: { Customer, Urgent: true, Count: 1 } });
  const set = {
    'order-stage': 'paid',
    Urgent: null,
    Score: 3,
    Notes: 'by post',
    Tags: ['one'],
    Due: new Date(0),
  };
  const { Urgent: _, ...kept } = { ...set, Customer, Count: 1 };
  stubs.on('work', () => Promise.reject(nonRetryable('Down')));
  await run.signal('do', { set, again: true });
  await run.signal('do', { tool: 'work', end: true });
  await rejection(run.result());
  stubs.on('work');
  await (await run.retry()).result();
  await expect
    .poll(async () => (await listed({ Customer, 'order-stage': 'paid' }, 'completed'))[0]?.searchAttributes)
    .toEqual(kept);
});

test("a schedule's runs have its attributes", async () => {
  const searchAttributes = { Customer: uniqueId() };
  const schedule = await client.schedules.create(obeys, { id: 'tagged', cron: '@yearly', searchAttributes });
  expect((await schedule.describe()).searchAttributes).toEqual(searchAttributes);
  const { id } = await schedule.trigger();
  await expect.poll(() => listed(searchAttributes)).toMatchObject([{ id, searchAttributes }]);
});

test('an unknown attribute is named with the known ones, and works once it is registered', async () => {
  const searchAttributes = { Region: 'north' };
  for (const call of [
    () => client.start(obeys, { searchAttributes }),
    () => client.schedules.create(obeys, { id: 'unknown', cron: '@yearly', searchAttributes }),
    () => listed(searchAttributes),
  ]) {
    const error = await rejection(call());
    expect(error).toBeInstanceOf(UnknownSearchAttributeError);
    expect(error).toMatchObject({
      attribute: 'Region',
      availableAttributes: expect.arrayContaining(['Customer']),
    });
  }
  const { operatorService } = temporalAt(server.address).connection;
  await operatorService.addSearchAttributes({ namespace: 'default', searchAttributes: { Region: 2 } });
  await expect.poll(() => client.start(obeys, { id: 'north', searchAttributes })).toBeDefined();
  await expect.poll(() => idsOf(searchAttributes)).toEqual(['north']);
});

test.each([
  { Count: 'three' },
  { Count: 1.5 },
  { Due: new Date(Number.NaN) },
  { Customer: 'x'.repeat(256) },
  { Customer: 'nul\0' },
  { Customer: { from: 1 } },
  { Notes: 'x'.repeat(3_000) },
  { Tags: [1] },
  { 'Customer = 1 OR Count': 1 },
  { TemporalScheduledById: 'mine' },
])('bad attribute %# is refused at the start and in a filter', async (searchAttributes) => {
  expect(await rejection(client.start(obeys, { searchAttributes }))).toBeInstanceOf(InvalidInputError);
  expect(await rejection(listed(searchAttributes))).toBeInstanceOf(InvalidInputError);
});

test.each([
  [{ Notes: 'x'.repeat(3_000) }, InvalidInputError],
  [{ Count: 'three' }, InvalidInputError],
  [{ Typo: 1 }, UnknownSearchAttributeError],
])('bad attribute %# throws in workflow code', async (set, type) => {
  const run = await client.start(obeys, { signal: { name: 'do', payload: { set } } });
  expect(await rejection(run.result())).toBeInstanceOf(type);
});

test.each([{ 'a=b': 'Keyword' }, { Customer: 'String' }])(
  'the dev server refuses %j',
  async (searchAttributes) => {
    const error = await rejection(startDevServer({ searchAttributes }));
    expect(error).toBeInstanceOf(DevServerError);
    expect(error.message).toContain('option cannot be');
  },
);
