import { initEvaluation } from '@perdure/eval';
import { afterAll, describe, expect, test } from 'vitest';
import { collect } from '../../sdk/test/support/harness.js';
import { captureSuite } from './suite/capture.js';
import { datasetSuite } from './suite/datasets.js';
import { experimentSuite } from './suite/experiments.js';
import { hasPostgres, startPostgres } from './support/postgres.js';
import { createWorld } from './support/world.js';

describe.skipIf(!hasPostgres)('on Postgres', async () => {
  if (!hasPostgres) return test('needs initdb');
  const postgres = await startPostgres();
  afterAll(() => postgres.close());
  const database = { dbUrl: postgres.url };

  test('several processes may meet an empty database at once', async () => {
    const all = [1, 2, 3, 4].map(() => initEvaluation({ ...database, enabled: false }));
    expect(await Promise.all(all.map(({ datasets }) => datasets.list()))).toEqual([[], [], [], []]);
    await Promise.all(all.map(({ close }) => close()));
  });

  const world = await createWorld(database);
  for (const suite of [captureSuite, datasetSuite, experimentSuite]) suite(world);

  test('runs finish while it is down, and are captured when it is back, or by a backfill', async () => {
    world.reset();
    const ended = world.capture();
    const app = await world.app();
    await postgres.stop();
    await app.run('support', { message: 'Lost' });
    await ended.close();
    const living = world.capture();
    expect(await app.run('support', { message: 'Kept' })).toMatchObject({ reply: 'Heard: Kept' });
    await living.flush();
    expect(app.warnings.join()).toMatch(/Cannot connect to the eval database.*perdure-eval backfill/);
    expect(app.warnings.join()).not.toContain('hunter2');

    await postgres.start();
    const messages = async () => (await living.captured()).map(({ input }) => input.message);
    await expect.poll(messages).toEqual(['Kept']);
    await expect
      .poll(async () => (await living.backfill(app.client()), messages()))
      .toEqual(['Lost', 'Kept']);
    expect(await collect(living.runs({ variant: ended.variant }))).toEqual([]);
  });
});
