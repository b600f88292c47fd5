import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { collect, rejection, tempDir } from '../../../sdk/test/support/harness.js';
import { sql } from '../../dist/database/database.js';
import { migrate } from '../../dist/database/migrations.js';
import { openDatabase } from '../../dist/database/open-database.js';
import { unique } from '../support/world.js';

export function datasetSuite(world) {
  const { datasets } = world.reader;

  describe('datasets', () => {
    test('are built by definition, variant, status, time and sample, and outlast their runs', async () => {
      world.reset();
      const { captured, variant, prune } = world.capture();
      const app = await world.app();
      for (const number of [1, 2, 3, 4, 5, 6]) await app.run('support', { message: `About A-${number}` });
      world.stubs.on('lookup', () => Promise.reject(new Error('Down.')));
      await rejection(app.run('flaky', {}));
      const runs = await captured();
      const name = unique('support');
      const build = async (options) => {
        await datasets.build(name, { variant, ...options });
        return (await collect(datasets.cases(name))).map(({ id }) => runs.findIndex((run) => run.id === id));
      };

      expect(await build()).toEqual([5, 4, 3, 2, 1, 0]);
      expect(await build({ status: 'any', definition: 'flaky' })).toEqual([6]);
      expect(await build({ since: runs[2].finishedAt, until: runs[4].finishedAt })).toEqual([3, 2]);
      const samples = [];
      for (const seed of [1, 1, 2, 3, 4, 5, 6]) samples.push(String(await build({ sample: 3, seed })));
      expect(samples[0].split(',')).toHaveLength(3);
      expect(samples[1]).toBe(samples[0]);
      expect(new Set(samples).size).toBeGreaterThan(1);

      expect(await prune({ variant, until: '0s' })).toBe(7);
      expect((await collect(datasets.cases(`${name}@1`)))[0]).toMatchObject({
        definition: 'support',
        input: { message: 'About A-6' },
        expected: 'Heard: {"order":"A-6","status":"delivered"}',
        toolCalls: [{ name: 'lookup', input: { order: 'A-6' }, output: { status: 'delivered' } }],
      });
    });

    test.each(['csv', 'jsonl'])('come back from a %s file as they were', async (extension) => {
      const cases = Array.from({ length: 450 }, (_, index) => ({
        id: `c${index}`,
        input: `=${index}\0`,
        expected: { at: new Date(index) },
      }));
      const [name, path] = [unique('files'), join(tempDir(), `cases.${extension}`)];
      await datasets.create(name, cases);
      expect(await datasets.export(name, path)).toBe(450);
      expect(await datasets.import(name, path)).toMatchObject({
        version: 2,
        size: 450,
        source: `file cases.${extension}`,
      });
      expect(await collect(datasets.cases(name))).toEqual(cases);
    });

    test('get no version from a bad file, and one each when made at once', async () => {
      const [name, path] = [unique('versions'), join(tempDir(), 'bad.jsonl')];
      writeFileSync(path, `${'{"input":1}\n'.repeat(300)}{"input"\n`);
      await expect(datasets.import(name, path)).rejects.toMatchObject({
        name: 'DatasetFileError',
        line: 301,
      });
      await expect(
        datasets.create(name, [
          { id: 'a', input: 1 },
          { id: 'a', input: 2 },
        ]),
      ).rejects.toThrow('repeats an id');
      await expect(datasets.get(name)).rejects.toMatchObject({ name: 'DatasetNotFoundError' });

      const made = await Promise.all([1, 2, 3, 4].map((input) => datasets.create(name, [{ input }])));
      expect(made.map(({ version }) => version).sort()).toEqual([1, 2, 3, 4]);
    });
  });

  describe('migrations', () => {
    test('are applied once and whole, keep what is stored, and a newer database is refused', async () => {
      const name = unique('kept');
      await datasets.create(name, [{ input: 1 }]);
      const [database, older] = [openDatabase(world.database), openDatabase(world.database)];
      const [{ version }] = await database.run(
        sql`select max(version) as version from perdure_eval.migrations`,
      );
      const next = (...statements) => [...Array(version).fill([]), statements];
      const create = sql`create table perdure_eval.next (id integer)`;
      try {
        await expect(migrate(database, next(create, sql`select nonsense`))).rejects.toThrow('nonsense');
        await Promise.all([1, 2, 3].map(() => migrate(database, next(create))));
        await expect(older.run(sql`select 1`)).rejects.toMatchObject({ name: 'UnsupportedFormatError' });
        expect(await datasets.get(name)).toMatchObject({ size: 1 });
      } finally {
        await database.run(
          sql`drop table if exists perdure_eval.next`,
          sql`delete from perdure_eval.migrations where version > ${version}`,
        );
        await Promise.all([database.close(), older.close()]);
      }
    });
  });
}
